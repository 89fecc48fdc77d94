-- @not-null id, author_id, title
CREATE VIEW book_view AS
SELECT id, author_id, title, published_on
FROM books;
