CREATE TYPE mood AS ENUM ('calm', 'wild');
CREATE TABLE riders (
  id serial PRIMARY KEY, full_name text NOT NULL, mood mood, profile jsonb, seen timestamptz,
  size int GENERATED ALWAYS AS (length(full_name)) STORED);
CREATE TABLE rides (rider_id int NOT NULL REFERENCES riders, fare numeric);
CREATE VIEW names AS SELECT id, full_name FROM riders;
