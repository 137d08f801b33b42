BEGIN TRANSACTION;
CREATE TABLE dpos_entries (
    seq INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    holder TEXT,
    identity TEXT,
    body TEXT NOT NULL,
    checksum BIGINT NOT NULL
);
INSERT INTO "dpos_entries" VALUES(1,'market',NULL,NULL,'{"market":{"format":1,"market":{"pricing":"dpos","expected_tenants":6,"lease_seconds":"60"},"resources":[{"name":"cpu","capacity":"100","cost":"1","floor":"2","ceiling":"12","unit":"vCPU"},{"name":"bandwidth","capacity":"10000","cost":"0.01","floor":"0.02","ceiling":"0.2","unit":"Mbit/s"}]},"at":1790000000000}',2722211230);
INSERT INTO "dpos_entries" VALUES(2,'sale','691bc1a3c7e11ec65748d815d4ef2f0a6404a86811000aaaec31b9c50434d791','alice','{"demand":["30","1500"],"at":1790000010000,"slice_id":"f00c8a22315d","name":"a","payment":"90","expires_at":1790000070000,"prices":["2","0.02"]}',1024901928);
INSERT INTO "dpos_entries" VALUES(3,'template','691bc1a3c7e11ec65748d815d4ef2f0a6404a86811000aaaec31b9c50434d791',NULL,'{"template":{"slice_type":"embb","coverage":["north"]},"at":1790000010000}',3090038712);
INSERT INTO "dpos_entries" VALUES(4,'decline',NULL,'bob','{"prices":["2.37762254","0.02"],"at":1790000010000}',3527452101);
INSERT INTO "dpos_entries" VALUES(5,'decline',NULL,'bob','{"prices":["2.37762254","0.02"],"seen_before":true,"at":1790000010000}',2956611332);
INSERT INTO "dpos_entries" VALUES(6,'sale','7dec40a378bb42aef13af1733e0efd8506c3d0226688acbdce6ce4159fca348c',NULL,'{"demand":["45","0"],"at":1790000020000,"slice_id":"6774cddce5ec","name":"b","payment":"106.9930143","expires_at":1790000080000,"prices":["2.37762254","0.02"]}',1556885728);
INSERT INTO "dpos_entries" VALUES(7,'no_capacity',NULL,NULL,'{"demand":["40","100"],"prices":["10.9831437","0.02"],"at":1790000030000}',277037430);
INSERT INTO "dpos_entries" VALUES(8,'release','7dec40a378bb42aef13af1733e0efd8506c3d0226688acbdce6ce4159fca348c',NULL,'{"sale":6,"demand":["45","0"],"at":1790000030000}',385858462);
INSERT INTO "dpos_entries" VALUES(9,'sale','89ea412a55f5b840cd31cc247c05a466440d10d7fc1c29fcf6e0618d94b917db',NULL,'{"demand":["5","4000"],"at":1790000040000,"slice_id":"d921243088c2","name":"d","payment":"91.8881127","expires_at":1790000100000,"prices":["2.37762254","0.02"]}',3330161333);
INSERT INTO "dpos_entries" VALUES(10,'checkpoint',NULL,NULL,'{"inventory":{"sold":["35","5500"],"revenue":"288.881127","slices":2,"memory":{}},"expired_through":0,"at":1790000075000}',812056595);
INSERT INTO "dpos_entries" VALUES(11,'expiry','691bc1a3c7e11ec65748d815d4ef2f0a6404a86811000aaaec31b9c50434d791',NULL,'{"sale":2,"demand":["30","1500"],"at":1790000075000}',2693193652);
INSERT INTO "dpos_entries" VALUES(12,'decline',NULL,NULL,'{"prices":["2","0.031393006"],"at":1790000075000}',2864270853);
INSERT INTO "dpos_entries" VALUES(13,'sale','844fd00b7893f9ab368ebf5a6fcfb63c3aac2ac72860422a2de18826108f41a8',NULL,'{"demand":["20","10"],"at":1790000085000,"slice_id":"ac8b747799cf","name":"e","payment":"40.31393006","expires_at":1790000145000,"prices":["2","0.031393006"]}',500036699);
INSERT INTO "dpos_entries" VALUES(14,'decline',NULL,NULL,'{"prices":["2.1055018","0.0314873683"],"at":1790000085000}',2067333694);
CREATE TABLE dpos_format (version INTEGER NOT NULL);
INSERT INTO "dpos_format" VALUES(1);
CREATE UNIQUE INDEX dpos_by_holder ON dpos_entries (holder, kind) WHERE holder IS NOT NULL;
CREATE INDEX dpos_by_identity ON dpos_entries (identity) WHERE identity IS NOT NULL;
COMMIT;
