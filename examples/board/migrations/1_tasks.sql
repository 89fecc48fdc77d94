CREATE TYPE board.status AS ENUM ('todo', 'doing', 'done');

CREATE TABLE board.tasks (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  title text NOT NULL CHECK (char_length(title) BETWEEN 1 AND 200),
  status board.status NOT NULL DEFAULT 'todo'
);

-- With this index, a column's last page costs as little as its first.
CREATE INDEX ON board.tasks (status, id);
