-- Puts a task in a column.
-- @returns maybe-one
-- @not-null $id, $status
UPDATE board.tasks SET status = $status WHERE id = $id RETURNING id, title, status
