"""From overrides and YAML files to the runs that they ask for, through Hydra."""
