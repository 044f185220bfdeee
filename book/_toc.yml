format: jb-book
root: index
parts:
  - caption: Planning
    chapters:
      - file: describing
      - file: methods
      - file: sample-size
      - file: results
      - file: calibration
  - caption: Worked designs
    chapters:
      - file: swift-direct
      - file: continuous
      - file: equivalence
      - file: multicentre
      - file: time-to-event
  - caption: Analysis and review
    chapters:
      - file: analysis
      - file: tables
      - file: long-runs
      - file: review
  - caption: Theory
    chapters:
      - file: minimization
      - file: randomization-test
      - file: siga
      - file: variance-gap
      - file: scope
  - caption: Evidence
    chapters:
      - file: validation
      - file: performance
  - caption: Reference
    chapters:
      - file: api
      - file: study-files
      - file: commands
      - file: schema
      - file: limits
      - file: contributing
