-- A book once for each of its tags. This makes a many-to-many relation look like a one-to-many.
-- @not-null tag_id, id, author_id, title
CREATE VIEW book_by_tag_view AS
SELECT book_tags.tag_id, book_view.*
FROM book_tags JOIN book_view ON book_view.id = book_tags.book_id;
