BEGIN TRANSACTION;
CREATE TABLE dpos_entries (
    seq INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    holder TEXT,
    identity TEXT,
    body TEXT NOT NULL,
    checksum BIGINT NOT NULL
);
INSERT INTO "dpos_entries" VALUES(1,'market',NULL,NULL,'{"market":{"format":1,"market":{"pricing":"at-cost","expected_tenants":6,"lease_seconds":"60"},"resources":[{"name":"cpu","capacity":"100","cost":"1","floor":"2","ceiling":"12","unit":"vCPU"},{"name":"bandwidth","capacity":"10000","cost":"0.01","floor":"0.02","ceiling":"0.2","unit":"Mbit/s"}]},"at":1790000000000}',1660453084);
INSERT INTO "dpos_entries" VALUES(2,'sale','c1f38ae659c515683248e58d7f6b2ebd8f6db0c8c6481fd6aaee22d71b840028','alice','{"demand":["30","1500"],"at":1790000010000,"slice_id":"1dd6f1be22fa","name":"a","payment":"45","expires_at":1790000070000,"prices":["1","0.01"]}',439027761);
INSERT INTO "dpos_entries" VALUES(3,'template','c1f38ae659c515683248e58d7f6b2ebd8f6db0c8c6481fd6aaee22d71b840028',NULL,'{"template":{"slice_type":"embb","coverage":["north"]},"at":1790000010000}',1182157227);
INSERT INTO "dpos_entries" VALUES(4,'decline',NULL,'bob','{"prices":["1","0.01"],"at":1790000010000}',2879147488);
INSERT INTO "dpos_entries" VALUES(5,'decline',NULL,'bob','{"prices":["1","0.01"],"seen_before":true,"at":1790000010000}',3407560275);
INSERT INTO "dpos_entries" VALUES(6,'sale','03fcec7455230ea97a61bdb6852076384927d570b0ba5047775d66ed5adc2dd8',NULL,'{"demand":["45","0"],"at":1790000020000,"slice_id":"8ecee05d61e1","name":"b","payment":"45","expires_at":1790000080000,"prices":["1","0.01"]}',2207960393);
INSERT INTO "dpos_entries" VALUES(7,'no_capacity',NULL,NULL,'{"demand":["40","100"],"prices":["1","0.01"],"at":1790000030000}',1223493030);
INSERT INTO "dpos_entries" VALUES(8,'release','03fcec7455230ea97a61bdb6852076384927d570b0ba5047775d66ed5adc2dd8',NULL,'{"sale":6,"demand":["45","0"],"at":1790000030000}',66177428);
INSERT INTO "dpos_entries" VALUES(9,'sale','3f216462311566d0d6fa10a8d0f0d8d1b076113aa140914d41f8a574d90afe1c',NULL,'{"demand":["5","4000"],"at":1790000040000,"slice_id":"639cc6795ec1","name":"d","payment":"45","expires_at":1790000100000,"prices":["1","0.01"]}',594372688);
INSERT INTO "dpos_entries" VALUES(10,'checkpoint',NULL,NULL,'{"inventory":{"sold":["35","5500"],"revenue":"135","slices":2,"memory":{}},"expired_through":0,"at":1790000075000}',3956748545);
INSERT INTO "dpos_entries" VALUES(11,'expiry','c1f38ae659c515683248e58d7f6b2ebd8f6db0c8c6481fd6aaee22d71b840028',NULL,'{"sale":2,"demand":["30","1500"],"at":1790000075000}',69404104);
INSERT INTO "dpos_entries" VALUES(12,'decline',NULL,NULL,'{"prices":["1","0.01"],"at":1790000075000}',3517151353);
INSERT INTO "dpos_entries" VALUES(13,'sale','6f6cc547e467b51128d6b49e8c14f5eb244863971578c86013ee615e6c1d264f',NULL,'{"demand":["20","10"],"at":1790000085000,"slice_id":"63de221a6c2a","name":"e","payment":"20.1","expires_at":1790000145000,"prices":["1","0.01"]}',1448772593);
INSERT INTO "dpos_entries" VALUES(14,'decline',NULL,NULL,'{"prices":["1","0.01"],"at":1790000085000}',2488158406);
CREATE TABLE dpos_format (version INTEGER NOT NULL);
INSERT INTO "dpos_format" VALUES(1);
CREATE UNIQUE INDEX dpos_by_holder ON dpos_entries (holder, kind) WHERE holder IS NOT NULL;
CREATE INDEX dpos_by_identity ON dpos_entries (identity) WHERE identity IS NOT NULL;
COMMIT;
