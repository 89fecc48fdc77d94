-- @returns one
UPDATE riders SET mood = $mood WHERE id = $id RETURNING full_name, seen
