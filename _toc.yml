format: jb-book
root: book/index
parts:
  - caption: The papers
    chapters:
      - file: book/papers/macs
      - file: book/papers/case-cohort
      - file: book/papers/instrumental-variable
      - file: book/papers/intensity-score
      - file: book/papers/competing-risks
  - caption: Reference
    chapters:
      - file: book/reference/your-data
      - file: book/reference/api
      - file: book/reference/conventions
      - file: book/reference/performance
      - file: book/reference/contributing
      - file: book/reference/bibliography
