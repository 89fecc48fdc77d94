CREATE TABLE schools (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  name text NOT NULL UNIQUE,
  capacity int NOT NULL CHECK (capacity > 0)
);

CREATE TABLE students (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  school_id int NOT NULL REFERENCES schools,
  name text NOT NULL,
  email text NOT NULL UNIQUE
);
