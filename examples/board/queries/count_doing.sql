-- Counts the tasks that are in progress.
-- @returns one
-- @not-null doing
SELECT count(*)::int AS doing FROM board.tasks WHERE status = 'doing'
