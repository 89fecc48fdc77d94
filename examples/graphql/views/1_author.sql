-- @not-null id, name, family_name, book_count
CREATE VIEW author_view AS
SELECT
  id,
  given_name || ' ' || family_name AS name,
  family_name,
  biography,
  -- A subquery runs for the rows of a page, where a GROUP BY could count every author's books.
  (SELECT count(*) FROM books WHERE author_id = authors.id) AS book_count
FROM authors;
