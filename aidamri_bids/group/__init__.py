"""Study-level science: functions on tables and matrices."""
