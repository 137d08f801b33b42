BEGIN TRANSACTION;
CREATE TABLE dpos_entries (
    seq INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    holder TEXT,
    identity TEXT,
    body TEXT NOT NULL,
    checksum BIGINT NOT NULL
);
INSERT INTO "dpos_entries" VALUES(1,'market',NULL,NULL,'{"market":{"format":1,"market":{"pricing":"guarded","expected_tenants":6,"lease_seconds":"60"},"resources":[{"name":"cpu","capacity":"100","cost":"1","floor":"2","ceiling":"12","unit":"vCPU"},{"name":"bandwidth","capacity":"10000","cost":"0.01","floor":"0.02","ceiling":"0.2","unit":"Mbit/s"}]},"at":1790000000000}',3714980360);
INSERT INTO "dpos_entries" VALUES(2,'sale','f0c76dd7602303e9880c3215e7cad32dd0dd416ca42f64639ccfc64b70c5dee7','alice','{"demand":["30","1500"],"at":1790000010000,"slice_id":"402b93c85329","name":"a","payment":"45","expires_at":1790000070000,"prices":["1","0.01"]}',696408251);
INSERT INTO "dpos_entries" VALUES(3,'template','f0c76dd7602303e9880c3215e7cad32dd0dd416ca42f64639ccfc64b70c5dee7',NULL,'{"template":{"slice_type":"embb","coverage":["north"]},"at":1790000010000}',4249887389);
INSERT INTO "dpos_entries" VALUES(4,'decline',NULL,'bob','{"prices":["1.60593041","0.0126825991"],"at":1790000010000}',3484200074);
INSERT INTO "dpos_entries" VALUES(5,'decline',NULL,'bob','{"prices":["1.60593041","0.0126825991"],"seen_before":true,"at":1790000010000}',287683);
INSERT INTO "dpos_entries" VALUES(6,'sale','4b3ee60bd617a7324004b2d776481a89b2ad8a86daec28eeaeb563317220c88b',NULL,'{"demand":["45","0"],"at":1790000020000,"slice_id":"fdb6db559e4d","name":"b","payment":"72.26686845","expires_at":1790000080000,"prices":["1.60593041","0.0126825991"]}',3202581458);
INSERT INTO "dpos_entries" VALUES(7,'no_capacity',NULL,NULL,'{"demand":["40","100"],"prices":["5.3028392","0.0126825991"],"at":1790000030000}',1656506043);
INSERT INTO "dpos_entries" VALUES(8,'release','4b3ee60bd617a7324004b2d776481a89b2ad8a86daec28eeaeb563317220c88b',NULL,'{"sale":6,"demand":["45","0"],"at":1790000030000}',3702546293);
INSERT INTO "dpos_entries" VALUES(9,'sale','0065a0b83448ac0fcc8ab7b93ac3f0a80d3a303ebfaaa392d683e9152e928699',NULL,'{"demand":["5","4000"],"at":1790000040000,"slice_id":"933b06dea947","name":"d","payment":"58.76004845","expires_at":1790000100000,"prices":["1.60593041","0.0126825991"]}',1231806832);
INSERT INTO "dpos_entries" VALUES(10,'checkpoint',NULL,NULL,'{"inventory":{"sold":["35","5500"],"revenue":"176.0269169","slices":2,"memory":{}},"expired_through":0,"at":1790000075000}',3647679159);
INSERT INTO "dpos_entries" VALUES(11,'expiry','f0c76dd7602303e9880c3215e7cad32dd0dd416ca42f64639ccfc64b70c5dee7',NULL,'{"sale":2,"demand":["30","1500"],"at":1790000075000}',1711674082);
INSERT INTO "dpos_entries" VALUES(12,'decline',NULL,NULL,'{"prices":["1.06158408","0.023164331"],"at":1790000075000}',5243807);
INSERT INTO "dpos_entries" VALUES(13,'sale','5220d6fb6899b8f2c6162272d81f60bdbdb343ce488e7c1dda7d54541fdf0218',NULL,'{"demand":["20","10"],"at":1790000085000,"slice_id":"fbade8705aaa","name":"e","payment":"21.46332491","expires_at":1790000145000,"prices":["1.06158408","0.023164331"]}',2692436414);
INSERT INTO "dpos_entries" VALUES(14,'decline',NULL,NULL,'{"prices":["1.45500593","0.0232316338"],"at":1790000085000}',1054799413);
CREATE TABLE dpos_format (version INTEGER NOT NULL);
INSERT INTO "dpos_format" VALUES(1);
CREATE UNIQUE INDEX dpos_by_holder ON dpos_entries (holder, kind) WHERE holder IS NOT NULL;
CREATE INDEX dpos_by_identity ON dpos_entries (identity) WHERE identity IS NOT NULL;
COMMIT;
