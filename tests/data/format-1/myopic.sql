BEGIN TRANSACTION;
CREATE TABLE dpos_entries (
    seq INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    holder TEXT,
    identity TEXT,
    body TEXT NOT NULL,
    checksum BIGINT NOT NULL
);
INSERT INTO "dpos_entries" VALUES(1,'market',NULL,NULL,'{"market":{"format":1,"market":{"pricing":"myopic","expected_tenants":6,"lease_seconds":"60"},"resources":[{"name":"cpu","capacity":"100","cost":"1","floor":"2","ceiling":"12","unit":"vCPU"},{"name":"bandwidth","capacity":"10000","cost":"0.01","floor":"0.02","ceiling":"0.2","unit":"Mbit/s"}]},"at":1790000000000}',3937695778);
INSERT INTO "dpos_entries" VALUES(2,'sale','264f6465f74352bac596dc4f485f709f530fe0e0ddad22937752f803e74e35fe','alice','{"demand":["30","1500"],"at":1790000010000,"slice_id":"203b9c6e45a0","name":"a","payment":"0","expires_at":1790000070000,"prices":["0","0"]}',1420599294);
INSERT INTO "dpos_entries" VALUES(3,'template','264f6465f74352bac596dc4f485f709f530fe0e0ddad22937752f803e74e35fe',NULL,'{"template":{"slice_type":"embb","coverage":["north"]},"at":1790000010000}',110969085);
INSERT INTO "dpos_entries" VALUES(4,'decline',NULL,'bob','{"prices":["2.1","0.0165"],"at":1790000010000}',950314838);
INSERT INTO "dpos_entries" VALUES(5,'decline',NULL,'bob','{"prices":["2.1","0.0165"],"seen_before":true,"at":1790000010000}',2287944404);
INSERT INTO "dpos_entries" VALUES(6,'sale','4a6ff77f9c7a51b4ca7846ca035484cf0aa461cfe570f9eedd14dcff7893ebda',NULL,'{"demand":["45","0"],"at":1790000020000,"slice_id":"d5e93b22915b","name":"b","payment":"94.5","expires_at":1790000080000,"prices":["2.1","0.0165"]}',765044782);
INSERT INTO "dpos_entries" VALUES(7,'no_capacity',NULL,NULL,'{"demand":["40","100"],"prices":["5.25","0.0165"],"at":1790000030000}',1293982969);
INSERT INTO "dpos_entries" VALUES(8,'release','4a6ff77f9c7a51b4ca7846ca035484cf0aa461cfe570f9eedd14dcff7893ebda',NULL,'{"sale":6,"demand":["45","0"],"at":1790000030000}',468919458);
INSERT INTO "dpos_entries" VALUES(9,'sale','37b994940bc2548d931191331f89881f4e69f0fcafb8820087f699de37e58212',NULL,'{"demand":["5","4000"],"at":1790000040000,"slice_id":"316dca42e065","name":"d","payment":"76.5","expires_at":1790000100000,"prices":["2.1","0.0165"]}',177466411);
INSERT INTO "dpos_entries" VALUES(10,'checkpoint',NULL,NULL,'{"inventory":{"sold":["35","5500"],"revenue":"171","slices":2,"memory":{}},"expired_through":0,"at":1790000075000}',4050480745);
INSERT INTO "dpos_entries" VALUES(11,'expiry','264f6465f74352bac596dc4f485f709f530fe0e0ddad22937752f803e74e35fe',NULL,'{"sale":2,"demand":["30","1500"],"at":1790000075000}',532782830);
INSERT INTO "dpos_entries" VALUES(12,'decline',NULL,NULL,'{"prices":["0.35","0.044"],"at":1790000075000}',3188265068);
INSERT INTO "dpos_entries" VALUES(13,'sale','751ace59c6f515406e9b644f2170a57227c69c8a655643e0d42dae580adacf8b',NULL,'{"demand":["20","10"],"at":1790000085000,"slice_id":"4e7f46bcbe7f","name":"e","payment":"7.44","expires_at":1790000145000,"prices":["0.35","0.044"]}',2257300066);
INSERT INTO "dpos_entries" VALUES(14,'decline',NULL,NULL,'{"prices":["1.75","0.04411"],"at":1790000085000}',911184738);
CREATE TABLE dpos_format (version INTEGER NOT NULL);
INSERT INTO "dpos_format" VALUES(1);
CREATE UNIQUE INDEX dpos_by_holder ON dpos_entries (holder, kind) WHERE holder IS NOT NULL;
CREATE INDEX dpos_by_identity ON dpos_entries (identity) WHERE identity IS NOT NULL;
COMMIT;
