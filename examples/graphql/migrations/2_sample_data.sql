INSERT INTO authors (given_name, family_name, biography) VALUES
  ('Asha', 'Varne', 'Kept a lighthouse for nine years, and has written about the sea ever since.'),
  ('Bao', 'Lindqvist', 'Drives night trains, and plots a mystery between each pair of stations.'),
  ('Chidi', 'Marlowe', 'Draws maps of places that have gone, and then writes their histories.'),
  ('Dana', 'Okoro', NULL);

INSERT INTO tags (name) VALUES ('fiction'), ('history'), ('mystery'), ('sea'), ('travel');

CREATE TEMP TABLE samples (author_id, title, published_on, tag_names) ON COMMIT DROP AS VALUES
  (1, 'Salt Ledger', date '2011-03-14', ARRAY['fiction', 'sea']),
  (1, 'The Ninth Winter', '2015-10-02', '{fiction,mystery,sea}'),
  (1, 'Lamps of the North Coast', '2019-06-21', '{history,sea,travel}'),
  (1, 'Slack Water', '2023-01-30', '{fiction,sea}'),
  (1, 'A Harbour for Nobody', NULL, '{fiction}'),
  (2, 'Sleeper to Nowhere', '2014-11-07', '{fiction,mystery,travel}'),
  (2, 'The Empty Berth', '2019-06-21', '{fiction,mystery}'),
  (2, 'Signal at Danger', '2022-09-16', '{fiction,mystery,travel}'),
  (3, 'Drowned Parishes', '2017-04-28', '{history,sea}'),
  (3, 'Roads That Moved', '2021-02-12', '{history,travel}');

INSERT INTO books (author_id, title, published_on)
SELECT author_id, title, published_on FROM samples;

INSERT INTO book_tags (book_id, tag_id)
SELECT books.id, tags.id
FROM samples JOIN books USING (title) JOIN tags ON tags.name = ANY (tag_names);
