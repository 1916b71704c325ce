"""Results for people and programs: JSON, CSV, drawings, plots and reports."""
