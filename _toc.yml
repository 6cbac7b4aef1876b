format: jb-book
root: book/index
parts:
  - caption: The papers
    chapters:
      - file: book/papers/macs
      - file: book/papers/case-cohort
  - caption: Reference
    chapters:
      - file: book/reference/api
      - file: book/reference/conventions
      - file: book/reference/performance
      - file: book/reference/contributing
      - file: book/reference/bibliography
