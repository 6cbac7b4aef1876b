"""What would have happened had everyone followed a treatment plan."""
