version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENTS
  except:
    # The services are bdf.v1.Estimator and bdf.v1.Worker.
    - SERVICE_SUFFIX
breaking:
  use:
    - FILE
