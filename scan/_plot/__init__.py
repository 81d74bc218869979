"""Pictures of scans, orbit diagrams, trajectories and audits."""
