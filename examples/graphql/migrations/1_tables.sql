CREATE TABLE authors (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  given_name text NOT NULL,
  family_name text NOT NULL,
  biography text
);

CREATE TABLE books (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  author_id int NOT NULL REFERENCES authors,
  title text NOT NULL,
  published_on date
);

CREATE TABLE tags (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  name text NOT NULL UNIQUE
);

CREATE TABLE book_tags (
  book_id int REFERENCES books,
  tag_id int REFERENCES tags,
  PRIMARY KEY (book_id, tag_id)
);

-- An index for each long list: the parent's column, if any, and then the order from models.ts.
CREATE INDEX ON authors (family_name, id);
CREATE INDEX ON books (published_on, id);
CREATE INDEX ON books (author_id, published_on, id);
CREATE INDEX ON book_tags (tag_id, book_id);
