-- Deletes a task.
-- @not-null $id
DELETE FROM board.tasks WHERE id = $id
