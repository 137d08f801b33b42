BEGIN TRANSACTION;
CREATE TABLE dpos_directives (id TEXT PRIMARY KEY, body TEXT NOT NULL, answer TEXT);
INSERT INTO "dpos_directives" VALUES('1','{"revoke": ["b4336216f76ad4d0ed8df4efc9942b92e3b3b20547201e87f3c939ecaeb889f1", "late"]}','[28, null]');
INSERT INTO "dpos_directives" VALUES('2','{"terms": {"format": 1, "market": {"pricing": "adaptive", "expected_tenants": 40}, "resources": [{"name": "cpu", "capacity": "150", "cost": "1", "floor": "2", "ceiling": "12"}]}, "era": 1}','[40, null]');
CREATE TABLE dpos_entries (
    seq INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    holder TEXT,
    identity TEXT,
    body TEXT NOT NULL,
    checksum BIGINT NOT NULL
);
INSERT INTO "dpos_entries" VALUES(1,'market',NULL,NULL,'{"at":1797000000000,"market":{"format":1,"market":{"pricing":"adaptive","expected_tenants":40},"resources":[{"name":"cpu","capacity":"100","cost":"1","floor":"2","ceiling":"12"}]},"nonce":"34e57087"}',106118675);
INSERT INTO "dpos_entries" VALUES(2,'sale','d458daba5277c43044c046f93f2854d287cacaca1208d6421ec125fa237904b6','carol','{"at":1797000008805,"prices":["2"],"slice_id":"c22fba9fce1b","name":"carol","demand":["3"],"payment":"6"}',389761278);
INSERT INTO "dpos_entries" VALUES(3,'sale','f9e41009545d16c0b3a32e2184d0dc0c593869a8bb6132067425c51ebab820e4','bob','{"at":1797000016532,"prices":["2.30390791"],"slice_id":"ae0221d8d9fe","name":"bob","demand":["9"],"payment":"20.73517119"}',3254730181);
INSERT INTO "dpos_entries" VALUES(4,'sale','c787f6b79b81cb6e4c574d7f122b0cf448faf89a9c8c9530b7024d150d7d108a','alice','{"at":1797000041410,"prices":["8.5078655"],"slice_id":"4b369a8a5946","name":"alice","demand":["9"],"payment":"76.5707895"}',975901507);
INSERT INTO "dpos_entries" VALUES(5,'decline',NULL,'bob','{"at":1797000043267,"prices":["12"],"seen_before":true}',999790483);
INSERT INTO "dpos_entries" VALUES(6,'sale','c05f7db330d262c0bbf85a16ff3ed3b00479adce89c69b4cd5d2a9ac5704fe33','alice','{"at":1797000083076,"prices":["12"],"seen_before":true,"slice_id":"0768c99ae5a9","name":"alice","demand":["3"],"payment":"36"}',2493867565);
INSERT INTO "dpos_entries" VALUES(7,'sale','947cc03573e832ff1dd023b4a3c21688c58026a9c03ea65a9d3c2fe34bad228d','carol','{"at":1797000098068,"prices":["12"],"seen_before":true,"slice_id":"b6e3c1e16823","name":"carol","demand":["3"],"payment":"36"}',2265737037);
INSERT INTO "dpos_entries" VALUES(8,'release','947cc03573e832ff1dd023b4a3c21688c58026a9c03ea65a9d3c2fe34bad228d',NULL,'{"at":1797000098068,"sale":7,"slice_id":"b6e3c1e16823","demand":["3"]}',2047588420);
INSERT INTO "dpos_entries" VALUES(9,'sale','762102157a9a7557824a245d498c4ca615ef4e8e79f0481a96215a5e19b28de8','alice','{"at":1797000100072,"prices":["12"],"seen_before":true,"slice_id":"a0000928b69d","name":"alice","demand":["0.01"],"payment":"0.12"}',1493066696);
INSERT INTO "dpos_entries" VALUES(10,'change:1','762102157a9a7557824a245d498c4ca615ef4e8e79f0481a96215a5e19b28de8',NULL,'{"at":1797000100072,"prices":["12","0"],"number":1,"slice_id":"a0000928b69d","old_demand":["0.01"],"demand":["1.01"],"payment":"12","paid":"12.12","template":{}}',196633708);
INSERT INTO "dpos_entries" VALUES(11,'decline',NULL,'carol','{"at":1797000125054,"prices":["12"],"seen_before":true}',2143114479);
INSERT INTO "dpos_entries" VALUES(12,'sale','a423e30455b72b4a00058aef2ade33b34c3971e5121b77a6d0490fd805622142','carol','{"at":1797000152717,"prices":["12"],"seen_before":true,"slice_id":"91f0b0506841","name":"carol","demand":["1"],"payment":"12"}',3750393720);
INSERT INTO "dpos_entries" VALUES(13,'sale','0030498b3e0cc967c8157fdebf4ed165a86c820fa2a0fa380e56e0c740c66dde','bob','{"at":1797000181414,"prices":["12"],"seen_before":true,"slice_id":"9ba8e19fefc7","name":"bob","demand":["1"],"payment":"12"}',3669122070);
INSERT INTO "dpos_entries" VALUES(14,'sale','19b4f54aa6b84798e41f8ef31f12a0cfeedd9ee3e7b69be427b975ed42fdba56','alice','{"at":1797000204069,"prices":["12"],"seen_before":true,"slice_id":"553a5b7d1d1e","name":"alice","demand":["9"],"payment":"108"}',2709471335);
INSERT INTO "dpos_entries" VALUES(15,'decline',NULL,'alice','{"at":1797000223060,"prices":["12"],"seen_before":true}',2879982010);
INSERT INTO "dpos_entries" VALUES(16,'sale','776ca77ddd3aec55dfce575f50943bfefdd2935840aa460b72c8cfcef995700a','carol','{"at":1797000259527,"prices":["12"],"seen_before":true,"slice_id":"3484b3cea2b3","name":"carol","demand":["1"],"payment":"12"}',3362898472);
INSERT INTO "dpos_entries" VALUES(17,'sale','346f076d80966f0bc9847ebcde7ede64e2db618f19076a460fa61022a9e1db2a','alice','{"at":1797000278951,"prices":["12"],"seen_before":true,"slice_id":"03223509a673","name":"alice","demand":["9"],"payment":"108"}',3796841641);
INSERT INTO "dpos_entries" VALUES(18,'sale','16e9fbbdc0e797fc121485e92413fe32ab7ace1c93451d771631bde4cf8f23cf','carol','{"at":1797000312224,"prices":["12"],"seen_before":true,"slice_id":"157174450572","name":"carol","demand":["3"],"payment":"36"}',2940422327);
INSERT INTO "dpos_entries" VALUES(19,'decline',NULL,'carol','{"at":1797000330846,"prices":["12"],"seen_before":true}',3556911186);
INSERT INTO "dpos_entries" VALUES(20,'sale','2753b9d1b27f3a58b0bb0487b70a2ffb43995420791c49d6af894e6b7b72b8fa','bob','{"at":1797000363960,"prices":["12"],"seen_before":true,"slice_id":"f831ee08c63c","name":"bob","demand":["0.01"],"payment":"0.12"}',3979010026);
INSERT INTO "dpos_entries" VALUES(21,'release','2753b9d1b27f3a58b0bb0487b70a2ffb43995420791c49d6af894e6b7b72b8fa',NULL,'{"at":1797000363960,"sale":20,"slice_id":"f831ee08c63c","demand":["0.01"]}',3826047569);
INSERT INTO "dpos_entries" VALUES(22,'sale','3a4a27d8a0c24ba9cd159077e9d01b619caaccc361bfeb8561c28137ad3fc9e7','alice','{"at":1797000395432,"prices":["12"],"seen_before":true,"slice_id":"1a6b113cc2ee","name":"alice","demand":["9"],"payment":"108"}',3282099108);
INSERT INTO "dpos_entries" VALUES(23,'sale','459ff74ccfa7507af2afc0de679c984691d78f776632c5e8bc983acb115da486','bob','{"at":1797000406770,"prices":["12"],"seen_before":true,"slice_id":"4503175a22a7","name":"bob","demand":["3"],"payment":"36"}',3872565119);
INSERT INTO "dpos_entries" VALUES(24,'decline',NULL,'bob','{"at":1797000412436,"prices":["12"],"seen_before":true}',2518271103);
INSERT INTO "dpos_entries" VALUES(25,'change:1','459ff74ccfa7507af2afc0de679c984691d78f776632c5e8bc983acb115da486',NULL,'{"at":1797000412436,"prices":["12","0"],"number":1,"slice_id":"4503175a22a7","old_demand":["3"],"demand":["4"],"payment":"12","paid":"48","template":{}}',13346260);
INSERT INTO "dpos_entries" VALUES(26,'sale','b4336216f76ad4d0ed8df4efc9942b92e3b3b20547201e87f3c939ecaeb889f1','alice','{"at":1797000419509,"prices":["12"],"seen_before":true,"slice_id":"cfa561c8fa7e","name":"alice","demand":["9"],"payment":"108"}',183607879);
INSERT INTO "dpos_entries" VALUES(27,'checkpoint',NULL,NULL,'{"at":1797000419509,"inventory":{"sold":["71.01"],"revenue":"739.54596069","slices":14,"memory":{"z":[[1.8718021769015913]],"sold":[[0.21]],"turns":[3.0],"reversals":[[0.0]],"declined":[[0.0]],"sales":[[4.0]],"volume":[[0.235]]}},"expired_through":0}',3657338296);
INSERT INTO "dpos_entries" VALUES(28,'revocation','b4336216f76ad4d0ed8df4efc9942b92e3b3b20547201e87f3c939ecaeb889f1',NULL,'{"at":1797000419509,"sale":26,"slice_id":"cfa561c8fa7e","demand":["9"],"reason":"late"}',166961342);
INSERT INTO "dpos_entries" VALUES(29,'sale','6520b1a3d9a5ae5bb9b791e7eb0a92a47caa1f81d6d218028e7fd9e36efbca08','bob','{"at":1797000443791,"prices":["12"],"seen_before":true,"slice_id":"9c93f6658da2","name":"bob","demand":["9"],"payment":"108"}',4075078362);
INSERT INTO "dpos_entries" VALUES(30,'sale','4784df9019ad0e4fb6404e4f529f61872998582dce0993215d5b215c9c2ee175','bob','{"at":1797000446640,"prices":["12"],"seen_before":true,"slice_id":"7359f6d979bf","name":"bob","demand":["9"],"payment":"108"}',685866639);
INSERT INTO "dpos_entries" VALUES(31,'decline',NULL,'alice','{"at":1797000457804,"prices":["12"],"seen_before":true}',833837299);
INSERT INTO "dpos_entries" VALUES(32,'sale','853d5524af777969ce89c01a971f2e8ec9850c7002b101e93e277d7f9196dc30','alice','{"at":1797000472676,"prices":["12"],"seen_before":true,"slice_id":"f072f835f20d","name":"alice","demand":["1"],"payment":"12"}',1082680148);
INSERT INTO "dpos_entries" VALUES(33,'sale','e943591736a78607782869eac60e4d085a325e5d1acf86d03143214d282e8add','carol','{"at":1797000499182,"prices":["12"],"seen_before":true,"slice_id":"e3aff2165de3","name":"carol","demand":["3"],"payment":"36"}',2469154474);
INSERT INTO "dpos_entries" VALUES(34,'sale','ea23fe8c0eb47ba17bdc72bf68257bcf3f32ff5acec1260050453f9b9d588ce3','bob','{"at":1797000529271,"prices":["12"],"seen_before":true,"slice_id":"62542a928479","name":"bob","demand":["0.01"],"payment":"0.12"}',3573442462);
INSERT INTO "dpos_entries" VALUES(35,'decline',NULL,'carol','{"at":1797000554416,"prices":["12"],"seen_before":true}',2922487704);
INSERT INTO "dpos_entries" VALUES(36,'release','ea23fe8c0eb47ba17bdc72bf68257bcf3f32ff5acec1260050453f9b9d588ce3',NULL,'{"at":1797000554416,"sale":34,"slice_id":"62542a928479","demand":["0.01"]}',929770393);
INSERT INTO "dpos_entries" VALUES(37,'sale','c0162bf50b6ed89dfc6f00b838033262969ee062ec1f25d9d647ab4715e3a55e','carol','{"at":1797000562886,"prices":["12"],"seen_before":true,"slice_id":"c0acfe514df7","name":"carol","demand":["1"],"payment":"12"}',2108873569);
INSERT INTO "dpos_entries" VALUES(38,'sale','e20f3f7474ddb1ebddad760c9a2199df08b155823e51fea09e525e2182c6895a','alice','{"at":1797000590810,"prices":["12"],"seen_before":true,"slice_id":"cd2ebfc410f9","name":"alice","demand":["3"],"payment":"36"}',961268819);
INSERT INTO "dpos_entries" VALUES(39,'sale','f4ee7c71e1d80574ede89ea4752ed416993775dc82d1e8e1f45ff6ec3d9ea5aa','carol','{"at":1797000628165,"prices":["12"],"seen_before":true,"slice_id":"1fabcc452e28","name":"carol","demand":["9"],"payment":"108"}',3334674126);
INSERT INTO "dpos_entries" VALUES(40,'terms',NULL,NULL,'{"at":1797000628165,"market":{"format":1,"market":{"pricing":"adaptive","expected_tenants":40},"resources":[{"name":"cpu","capacity":"150","cost":"1","floor":"2","ceiling":"12"}]}}',217944101);
INSERT INTO "dpos_entries" VALUES(41,'decline',NULL,'bob','{"at":1797000659945,"prices":["12"],"seen_before":true}',2571367280);
INSERT INTO "dpos_entries" VALUES(42,'sale','34e858c0a956ac67b871e6e2a689ca1ba5827e885d38dfdb4c5f98b0eb95af0b','alice','{"at":1797000682625,"prices":["12"],"seen_before":true,"slice_id":"e6a24da444e8","name":"alice","demand":["3"],"payment":"36"}',1414974104);
INSERT INTO "dpos_entries" VALUES(43,'change:1','34e858c0a956ac67b871e6e2a689ca1ba5827e885d38dfdb4c5f98b0eb95af0b',NULL,'{"at":1797000682625,"prices":["12","0"],"number":1,"slice_id":"e6a24da444e8","old_demand":["3"],"demand":["4"],"payment":"12","paid":"48","template":{}}',917624799);
INSERT INTO "dpos_entries" VALUES(44,'sale','a2b70c9e52a53c913df2719e2ef394a2ae1933561db096b334e1b012a18526fc','carol','{"at":1797000712650,"prices":["12"],"seen_before":true,"slice_id":"b73a8e959248","name":"carol","demand":["1"],"payment":"12"}',1799357308);
INSERT INTO "dpos_entries" VALUES(45,'sale','9078d7a58592cac85dbd0d934eba7d6a3c3d68e833f4a6b228902fa872c7ded5','carol','{"at":1797000724263,"prices":["12"],"seen_before":true,"slice_id":"2ced932a1381","name":"carol","demand":["1"],"payment":"12"}',1377389572);
INSERT INTO "dpos_entries" VALUES(46,'decline',NULL,'carol','{"at":1797000730266,"prices":["12"],"seen_before":true}',2595489513);
INSERT INTO "dpos_entries" VALUES(47,'sale','479714d7f301037a92c72e89b4e3c6292293520a3a032c515b4ac321cd64b7f1','carol','{"at":1797000732393,"prices":["12"],"seen_before":true,"slice_id":"2ff865e0651e","name":"carol","demand":["0.01"],"payment":"0.12"}',4294646470);
INSERT INTO "dpos_entries" VALUES(48,'sale','25d320b4569800bcd050a3054a98de95e48c9bc7976f22f9f62546218e7be645','bob','{"at":1797000733486,"prices":["12"],"seen_before":true,"slice_id":"b92bcd8d64eb","name":"bob","demand":["3"],"payment":"36"}',2382955458);
INSERT INTO "dpos_entries" VALUES(49,'sale','93492adcfe15a80fc7fb41a7a5e95ac57c71c6d900e2be73fa778973b86bda17','bob','{"at":1797000749841,"prices":["12"],"seen_before":true,"slice_id":"72fc0c7b00ec","name":"bob","demand":["1"],"payment":"12"}',2719729994);
INSERT INTO "dpos_entries" VALUES(50,'release','93492adcfe15a80fc7fb41a7a5e95ac57c71c6d900e2be73fa778973b86bda17',NULL,'{"at":1797000749841,"sale":49,"slice_id":"72fc0c7b00ec","demand":["1"]}',2736995382);
INSERT INTO "dpos_entries" VALUES(51,'decline',NULL,'bob','{"at":1797000772413,"prices":["12"],"seen_before":true}',3451084479);
INSERT INTO "dpos_entries" VALUES(52,'sale','df887f2d58ac067f7767df4c363b9e1dc8c92edea3f6e8a761eb4ff872086b70','alice','{"at":1797000783388,"prices":["12"],"seen_before":true,"slice_id":"ba36df50e05c","name":"alice","demand":["1"],"payment":"12"}',2753260110);
INSERT INTO "dpos_entries" VALUES(53,'checkpoint',NULL,NULL,'{"at":1797000801273,"inventory":{"sold":["107.02"],"revenue":"1291.78596069","slices":26,"memory":{"z":[[1.8718021769015913]],"sold":[[0.21]],"turns":[3.0],"reversals":[[0.0]],"declined":[[0.0]],"sales":[[4.0]],"volume":[[0.235]]}},"expired_through":0,"market":{"format":1,"market":{"pricing":"adaptive","expected_tenants":40},"resources":[{"name":"cpu","capacity":"150","cost":"1","floor":"2","ceiling":"12"}]},"later_eras":[[40,["cpu"],0,0]]}',3464861801);
INSERT INTO "dpos_entries" VALUES(54,'sale','515d564fa9b71de16617785da9ffd9eca7bc5289cea2f3d0ab84ffd8f36489f1','carol','{"at":1797000801273,"prices":["12"],"quoted_after":52,"seen_before":true,"slice_id":"c19c0195ed35","name":"carol","demand":["9"],"payment":"108"}',2585189388);
INSERT INTO "dpos_entries" VALUES(55,'sale','0d6c19c414b86ef7b541a7ece17a9ce1196c689a8a59a54fbbae248ac8d9575f','bob','{"at":1797000822375,"prices":["12"],"seen_before":true,"slice_id":"1f64b002962a","name":"bob","demand":["0.01"],"payment":"0.12"}',3001879337);
INSERT INTO "dpos_entries" VALUES(56,'decline',NULL,'bob','{"at":1797000823923,"prices":["12"],"seen_before":true}',3620896988);
INSERT INTO "dpos_entries" VALUES(57,'sale','9449d426a166c6edc7d727af7ba62d966310cbc3c006c63c6297c4a277001da2','bob','{"at":1797000846424,"prices":["12"],"seen_before":true,"slice_id":"44a6ff4be8b9","name":"bob","demand":["3"],"payment":"36"}',4184512058);
CREATE TABLE dpos_format (version INTEGER NOT NULL);
INSERT INTO "dpos_format" VALUES(2);
CREATE UNIQUE INDEX dpos_by_holder ON dpos_entries (holder, kind) WHERE holder IS NOT NULL;
CREATE INDEX dpos_by_identity ON dpos_entries (identity) WHERE identity IS NOT NULL;
COMMIT;
