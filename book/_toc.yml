format: jb-book
root: index
parts:
  - caption: Planning
    chapters:
      - file: describing
      - file: outcomes
      - file: methods
      - file: sample-size
      - file: arms
      - file: looks
      - file: results
  - caption: Worked designs
    chapters:
      - file: swift-direct
      - file: continuous
      - file: multicentre
      - file: stroke-shift
      - file: surgical
      - file: time-to-event
  - caption: Analysis and review
    chapters:
      - file: analysis
      - file: tables
      - file: own-functions
      - file: long-runs
      - file: review
  - caption: Theory
    chapters:
      - file: minimization
      - file: randomization-test
      - file: siga
      - file: variance-gap
      - file: few-events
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
      - file: r
      - file: schema
      - file: limits
      - file: glossary
      - file: references
      - file: contributing
