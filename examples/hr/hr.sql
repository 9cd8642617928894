-- The people of graph.json, as an HR system would keep them. It loads into PostgreSQL, MySQL and SQLite.
CREATE TABLE person (id varchar(40) PRIMARY KEY, status varchar(40) NOT NULL);
CREATE TABLE reporting_line (manager_position varchar(40) NOT NULL, managed_position varchar(40) PRIMARY KEY);
CREATE TABLE occupancy (person_id varchar(40) NOT NULL REFERENCES person (id), position_id varchar(40) NOT NULL, since date NOT NULL, until date NOT NULL);
CREATE INDEX line_by_manager ON reporting_line (manager_position);
CREATE INDEX occupancy_by_person ON occupancy (person_id);
CREATE INDEX occupancy_by_position ON occupancy (position_id);

INSERT INTO person VALUES
  ('cora', 'active'),
  ('dana', 'active'),
  ('emil', 'active'),
  ('eva', 'on_leave'),
  ('frank', 'active'),
  ('hana', 'active'),
  ('hugo', 'active'),
  ('ines', 'active'),
  ('olaf', 'left'),
  ('paula', 'active'),
  ('sam', 'active');

INSERT INTO reporting_line VALUES
  ('director', 'sales_lead'),
  ('director', 'support_lead'),
  ('director', 'hr_officer'),
  ('sales_lead', 'sales_rep'),
  ('support_lead', 'support_agent');

INSERT INTO occupancy VALUES
  ('cora', 'director', '2015-01-01', '9999-01-01'),
  ('frank', 'sales_lead', '2015-01-01', '2020-01-01'),
  ('dana', 'sales_lead', '2020-01-01', '2090-01-01'),
  ('ines', 'sales_lead', '2090-01-01', '9999-01-01'),
  ('emil', 'sales_rep', '2018-01-01', '9999-01-01'),
  ('eva', 'sales_rep', '2021-01-01', '9999-01-01'),
  ('olaf', 'sales_rep', '2015-01-01', '2019-01-01'),
  ('sam', 'support_agent', '2022-01-01', '9999-01-01'),
  ('hana', 'hr_officer', '2016-01-01', '9999-01-01'),
  ('hugo', 'hr_officer', '2023-01-01', '9999-01-01');
