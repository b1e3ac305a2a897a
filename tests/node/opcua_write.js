// node opcua_write.js URL FOLDER USER PASSWORD NODE VALUE
// Writes a Double over an encrypted channel under each policy, reads it back, and reads the history of its device's pressure.
const ua = require("node-opcua-client");
const { makeClient, run } = require("./opcua_client");

const POLICIES = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"];

run(async (url, folder, userName, password, nodeId, text) => {
  const findings = {};
  for (const policy of POLICIES) {
    const client = makeClient(folder, {
      securityMode: ua.MessageSecurityMode.SignAndEncrypt,
      securityPolicy: ua.SecurityPolicy[policy],
    });
    await client.connect(url);
    let session;
    try {
      session = await client.createSession({ type: ua.UserTokenType.UserName, userName, password });
    } catch (error) {
      return { refused: error.message };
    }
    const value = { value: { dataType: ua.DataType.Double, value: Number(text) } };
    const status = await session.write({ nodeId, attributeId: ua.AttributeIds.Value, value });
    const read = await session.read({ nodeId });
    const pressure = `${nodeId.split(".")[0]}.pressure`;
    const history = await session.readHistoryValue(pressure, new Date(Date.now() - 3600e3), new Date());
    findings[policy] = [status.name, read.value.value, history.historyData.dataValues.length > 0];
    await session.close();
    await client.disconnect();
  }
  return findings;
});
