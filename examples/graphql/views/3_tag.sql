-- @not-null id, name
CREATE VIEW tag_view AS
SELECT id, name
FROM tags;
