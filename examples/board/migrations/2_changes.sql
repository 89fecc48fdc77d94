-- Says what the change feed follows. A publication has no schema, so its name has a prefix.
CREATE PUBLICATION board_changes FOR TABLE board.tasks;
