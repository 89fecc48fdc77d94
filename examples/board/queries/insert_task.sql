-- Adds a task to the first column.
-- @returns one
-- @not-null $title
INSERT INTO board.tasks (title) VALUES ($title) RETURNING id, title, status
