"""Files: stored results, study files, and running a stored result again."""
