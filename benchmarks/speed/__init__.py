"""How fast the service is, each figure beside a peer or a limit: see docs/performance.md."""
