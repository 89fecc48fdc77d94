DROP TABLE board.tasks;
DROP TYPE board.status;
