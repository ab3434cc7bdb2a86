site_name: jeeg
site_description: Domain adaptation for motor-imagery EEG, in JAX
theme: readthedocs
nav:
  - Start: index.md
  - Results: results.md
  - Benchmarking:
      - protocols.md
      - runs.md
      - reports.md
      - performance.md
  - Data:
      - datasets.md
      - recordings.md
  - Decoders:
      - estimator.md
      - models.md
      - live.md
  - Methods:
      - methods/jeeg.md
      - methods/drda.md
      - methods/wdan.md
      - methods/selective_mda.md
      - methods/fbwada.md
      - methods/csp_retraining.md
      - baselines.md
  - api.md
  - architecture.md
