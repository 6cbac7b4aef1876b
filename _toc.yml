format: jb-book
root: book/index
parts:
  - caption: Foundations
    chapters:
      - file: book/foundations/ten-minutes
      - file: book/foundations/why-adjusting-fails
      - file: book/foundations/weighted-cox
      - file: book/foundations/simulation
  - caption: The papers
    chapters:
      - file: book/papers/macs
      - file: book/papers/case-cohort
      - file: book/papers/instrumental-variable
      - file: book/papers/intensity-score
      - file: book/papers/competing-risks
  - caption: Practice
    chapters:
      - file: book/practice/own-data
      - file: book/practice/real-data
      - file: book/practice/what-goes-wrong
  - caption: Reference
    chapters:
      - file: book/reference/scorecard
      - file: book/reference/which-method
      - file: book/reference/glossary
      - file: book/reference/your-data
      - file: book/reference/conventions
      - file: book/reference/api
      - file: book/reference/translation
      - file: book/reference/performance
      - file: book/reference/contributing
      - file: book/reference/bibliography
