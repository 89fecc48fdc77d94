DROP PUBLICATION board_changes;
