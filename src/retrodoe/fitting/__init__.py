"""The frozen linear pipeline, the splits and the selection, and the passes over the rows."""
