"""The studies of Fulton, Fulton, Sharma and Tomic (2026), run on the public API alone."""
