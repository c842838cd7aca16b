"""Tools around a run: start a study, check it, replay a replication, summarise others' estimates."""
