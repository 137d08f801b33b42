BEGIN TRANSACTION;
CREATE TABLE dpos_entries (
    seq INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    holder TEXT,
    identity TEXT,
    body TEXT NOT NULL,
    checksum BIGINT NOT NULL
);
INSERT INTO "dpos_entries" VALUES(1,'market',NULL,NULL,'{"market":{"format":1,"market":{"pricing":"adaptive","expected_tenants":6,"lease_seconds":"60"},"resources":[{"name":"cpu","capacity":"100","cost":"1","floor":"2","ceiling":"12","unit":"vCPU"},{"name":"bandwidth","capacity":"10000","cost":"0.01","floor":"0.02","ceiling":"0.2","unit":"Mbit/s"}]},"at":1790000000000}',2097719052);
INSERT INTO "dpos_entries" VALUES(2,'sale','bf9ea3a3fc545a4c66368cfc5b8d209bfd48093bee004adfa571b3b21941c4e6','alice','{"demand":["30","1500"],"at":1790000010000,"slice_id":"6fb29c223bf0","name":"a","payment":"90","expires_at":1790000070000,"prices":["2","0.02"]}',2691371566);
INSERT INTO "dpos_entries" VALUES(3,'template','bf9ea3a3fc545a4c66368cfc5b8d209bfd48093bee004adfa571b3b21941c4e6',NULL,'{"template":{"slice_type":"embb","coverage":["north"]},"at":1790000010000}',1039451885);
INSERT INTO "dpos_entries" VALUES(4,'decline',NULL,'bob','{"prices":["3.07497053","0.022325268"],"at":1790000010000}',3596663318);
INSERT INTO "dpos_entries" VALUES(5,'decline',NULL,'bob','{"prices":["2.12708269","0.0138287495"],"seen_before":true,"at":1790000010000}',3093923619);
INSERT INTO "dpos_entries" VALUES(6,'sale','65c016e9c55f491dbdf6e7ac9667c39dd78c4b4ed78a5d000af04f9ed2a478e9',NULL,'{"demand":["45","0"],"at":1790000020000,"slice_id":"4ab9c6351f83","name":"b","payment":"95.71872105","expires_at":1790000080000,"prices":["2.12708269","0.0138287495"]}',1242340926);
INSERT INTO "dpos_entries" VALUES(7,'no_capacity',NULL,NULL,'{"demand":["40","100"],"prices":["3.43670223","0.01"],"at":1790000030000}',4081539551);
INSERT INTO "dpos_entries" VALUES(8,'release','65c016e9c55f491dbdf6e7ac9667c39dd78c4b4ed78a5d000af04f9ed2a478e9',NULL,'{"sale":6,"demand":["45","0"],"at":1790000030000}',3456957504);
INSERT INTO "dpos_entries" VALUES(9,'sale','2881fce59dcbc64e59692f22a1f0cc270cafa874cf50ff6a4a3a03b2dec4ca8c',NULL,'{"demand":["5","4000"],"at":1790000040000,"slice_id":"cf0bae0bbe7e","name":"d","payment":"48.53557075","expires_at":1790000100000,"prices":["1.70711415","0.01"]}',1862642878);
INSERT INTO "dpos_entries" VALUES(10,'checkpoint',NULL,NULL,'{"inventory":{"sold":["35","5500"],"revenue":"234.2542918","slices":2,"memory":{"z":[[0.03785078639842626,0.07728660384974068]],"sold":[[0.35,0.55]],"turns":[5.0],"reversals":[[2.0]],"declined":[[0.0]],"sales":[[4.0]],"volume":[[0.9666666666666668,0.7166666666666667]]}},"expired_through":0,"at":1790000075000}',3635055931);
INSERT INTO "dpos_entries" VALUES(11,'expiry','bf9ea3a3fc545a4c66368cfc5b8d209bfd48093bee004adfa571b3b21941c4e6',NULL,'{"sale":2,"demand":["30","1500"],"at":1790000075000}',3054923329);
INSERT INTO "dpos_entries" VALUES(12,'decline',NULL,NULL,'{"prices":["1.01102179","0.0111687515"],"at":1790000075000}',361160061);
INSERT INTO "dpos_entries" VALUES(13,'sale','115e21689e61486f8fe1a577aa3e65df0ab39f56f639ff2cca5765808624a706',NULL,'{"demand":["20","10"],"at":1790000085000,"slice_id":"60c69c279dfc","name":"e","payment":"20.1","expires_at":1790000145000,"prices":["1","0.01"]}',3783239174);
INSERT INTO "dpos_entries" VALUES(14,'decline',NULL,NULL,'{"prices":["1.12000766","0.01"],"at":1790000085000}',2105681608);
CREATE TABLE dpos_format (version INTEGER NOT NULL);
INSERT INTO "dpos_format" VALUES(1);
CREATE UNIQUE INDEX dpos_by_holder ON dpos_entries (holder, kind) WHERE holder IS NOT NULL;
CREATE INDEX dpos_by_identity ON dpos_entries (identity) WHERE identity IS NOT NULL;
COMMIT;
