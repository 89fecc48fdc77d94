-- Runs once, as a superuser, in the database "howdah". Every password is "secret".
CREATE EXTENSION hstore;
CREATE EXTENSION citext;

CREATE ROLE trust_user LOGIN;
CREATE ROLE cert_user LOGIN;
CREATE ROLE cleartext_user LOGIN PASSWORD 'secret';
CREATE ROLE scram_user LOGIN PASSWORD 'secret';
CREATE ROLE tls_only_user LOGIN PASSWORD 'secret';
CREATE ROLE plain_only_user LOGIN PASSWORD 'secret';

SET password_encryption = 'md5';
CREATE ROLE md5_user LOGIN PASSWORD 'secret';
