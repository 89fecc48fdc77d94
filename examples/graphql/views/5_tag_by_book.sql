-- A tag once for each of its books.
-- @not-null book_id, id, name
CREATE VIEW tag_by_book_view AS
SELECT book_tags.book_id, tag_view.*
FROM book_tags JOIN tag_view ON tag_view.id = book_tags.tag_id;
