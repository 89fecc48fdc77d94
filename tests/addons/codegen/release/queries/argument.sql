-- @returns one
-- @not-null total
SELECT count(*) AS total FROM riders WHERE id > $1
