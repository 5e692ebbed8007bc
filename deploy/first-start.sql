-- Run by psql as the superuser. ionrepo's own login is none, so SQL cannot reach files or programs through it.
\getenv password POSTGRES_PASSWORD
CREATE ROLE ionrepo LOGIN CREATEROLE PASSWORD :'password';
CREATE DATABASE ionrepo OWNER ionrepo;
