"""The pages on which a run is started and watched."""
