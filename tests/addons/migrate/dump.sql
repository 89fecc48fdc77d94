--
-- PostgreSQL database dump
--

\restrict 8Xc1w0ocwAx4Pk0dviA6c5g1z27dsDzOsdaucuWmXIDnucIp3qoHT7aTXDZJ43v

-- Dumped from database version 14.23
-- Dumped by pg_dump version 15.20 (Debian 15.20-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: app; Type: SCHEMA; Schema: -; Owner: howdah
--

CREATE SCHEMA app;


ALTER SCHEMA app OWNER TO howdah;

--
-- Name: public; Type: SCHEMA; Schema: -; Owner: howdah
--

-- *not* creating schema, since initdb creates it


ALTER SCHEMA public OWNER TO howdah;

--
-- Name: f(); Type: FUNCTION; Schema: app; Owner: howdah
--

CREATE FUNCTION app.f() RETURNS text
    LANGUAGE sql
    AS $$SELECT 'x
-- migrate:down
y'$$;


ALTER FUNCTION app.f() OWNER TO howdah;

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: howdah_migrations; Type: TABLE; Schema: public; Owner: howdah
--

CREATE TABLE public.howdah_migrations (
    id bigint NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    applied_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    format smallint NOT NULL
);


ALTER TABLE public.howdah_migrations OWNER TO howdah;

--
-- Name: TABLE howdah_migrations; Type: COMMENT; Schema: public; Owner: howdah
--

COMMENT ON TABLE public.howdah_migrations IS 'Howdah migrations, layout 2';


--
-- Name: howdah_migrations_id_seq; Type: SEQUENCE; Schema: public; Owner: howdah
--

ALTER TABLE public.howdah_migrations ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.howdah_migrations_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: notes; Type: TABLE; Schema: public; Owner: howdah
--

CREATE TABLE public.notes (
    body text,
    id integer NOT NULL
);


ALTER TABLE public.notes OWNER TO howdah;

--
-- Name: notes_id_seq; Type: SEQUENCE; Schema: public; Owner: howdah
--

CREATE SEQUENCE public.notes_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


ALTER TABLE public.notes_id_seq OWNER TO howdah;

--
-- Name: notes_id_seq; Type: SEQUENCE OWNED BY; Schema: public; Owner: howdah
--

ALTER SEQUENCE public.notes_id_seq OWNED BY public.notes.id;


--
-- Name: nothing; Type: TABLE; Schema: public; Owner: howdah
--

CREATE TABLE public.nothing (
    n integer
);


ALTER TABLE public.nothing OWNER TO howdah;

--
-- Name: notes id; Type: DEFAULT; Schema: public; Owner: howdah
--

ALTER TABLE ONLY public.notes ALTER COLUMN id SET DEFAULT nextval('public.notes_id_seq'::regclass);


--
-- Name: 4242; Type: BLOB; Schema: -; Owner: howdah
--

SELECT pg_catalog.lo_create('4242');


ALTER LARGE OBJECT 4242 OWNER TO howdah;

--
-- Data for Name: howdah_migrations; Type: TABLE DATA; Schema: public; Owner: howdah
--

COPY public.howdah_migrations (id, name, checksum, applied_at, format) FROM stdin;
1	1_old	17db4fd369edb9244b9f91d9aeed145c3d04ad8ba6e95d06247f07a63527d11a	2026-12-20 06:01:46.855127+00	1
\.


--
-- Data for Name: notes; Type: TABLE DATA; Schema: public; Owner: howdah
--

COPY public.notes (body, id) FROM stdin;
﻿marked	1
-- migrate:down	2
it's; COMMIT; /* $$	3
\\.	4
a\r\nb\t 	5
	6
\N	7
 \\. 😀	8
\.


--
-- Data for Name: nothing; Type: TABLE DATA; Schema: public; Owner: howdah
--

COPY public.nothing (n) FROM stdin;
\.


--
-- Name: howdah_migrations_id_seq; Type: SEQUENCE SET; Schema: public; Owner: howdah
--

SELECT pg_catalog.setval('public.howdah_migrations_id_seq', 1, true);


--
-- Name: notes_id_seq; Type: SEQUENCE SET; Schema: public; Owner: howdah
--

SELECT pg_catalog.setval('public.notes_id_seq', 8, true);


--
-- Data for Name: BLOBS; Type: BLOBS; Schema: -; Owner: -
--

BEGIN;

SELECT pg_catalog.lo_open('4242', 131072);
SELECT pg_catalog.lowrite(0, '\x6c61726765');
SELECT pg_catalog.lo_close(0);

COMMIT;

--
-- Name: howdah_migrations howdah_migrations_pkey; Type: CONSTRAINT; Schema: public; Owner: howdah
--

ALTER TABLE ONLY public.howdah_migrations
    ADD CONSTRAINT howdah_migrations_pkey PRIMARY KEY (name);


--
-- Name: notes notes_pkey; Type: CONSTRAINT; Schema: public; Owner: howdah
--

ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);


--
-- Name: nothing nothing_n_fkey; Type: FK CONSTRAINT; Schema: public; Owner: howdah
--

ALTER TABLE ONLY public.nothing
    ADD CONSTRAINT nothing_n_fkey FOREIGN KEY (n) REFERENCES public.notes(id);


--
-- Name: SCHEMA public; Type: ACL; Schema: -; Owner: howdah
--

REVOKE USAGE ON SCHEMA public FROM PUBLIC;
GRANT ALL ON SCHEMA public TO PUBLIC;


--
-- PostgreSQL database dump complete
--

\unrestrict 8Xc1w0ocwAx4Pk0dviA6c5g1z27dsDzOsdaucuWmXIDnucIp3qoHT7aTXDZJ43v

