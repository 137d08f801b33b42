BEGIN TRANSACTION;
CREATE TABLE dpos_entries (
    seq INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    holder TEXT,
    identity TEXT,
    body TEXT NOT NULL,
    checksum BIGINT NOT NULL
);
INSERT INTO "dpos_entries" VALUES(1,'market',NULL,NULL,'{"market":{"format":1,"market":{"pricing":"dpos","expected_tenants":10},"resources":[{"name":"cpu","capacity":"100","cost":"1","floor":"2","ceiling":"12","unit":"vCPU"},{"name":"bandwidth","capacity":"10000","cost":"0.01","floor":"0.02","ceiling":"0.2","unit":"Mbit/s"}]},"at":1797856018445}',2773365825);
INSERT INTO "dpos_entries" VALUES(2,'sale','c019651352cd9b90fb26405a3efd20b8255529507dab904690191ed24cfee06f',NULL,'{"demand":["20","0"],"at":1797856018730,"slice_id":"455db42202be","name":"acme","payment":"40","prices":["2","0.02"]}',94172600);
INSERT INTO "dpos_entries" VALUES(3,'template','c019651352cd9b90fb26405a3efd20b8255529507dab904690191ed24cfee06f',NULL,'{"template":{},"at":1797856018731}',1781603876);
CREATE TABLE dpos_format (version INTEGER NOT NULL);
INSERT INTO "dpos_format" VALUES(1);
CREATE UNIQUE INDEX dpos_by_holder ON dpos_entries (holder, kind) WHERE holder IS NOT NULL;
CREATE INDEX dpos_by_identity ON dpos_entries (identity) WHERE identity IS NOT NULL;
COMMIT;
