// node opcua_crawl.js URL FOLDER START_NODE [NODE_TO_MONITOR...]
// Browses all below the start, reads every attribute of every node, and takes one notification of each monitored node.
const ua = require("node-opcua-client");
const { makeClient, run } = require("./opcua_client");

const ATTRIBUTES = Array.from({ length: 27 }, (_, index) => index + 1);
const AT_ONCE = 200;

async function crawl(session, start) {
  const found = new Set([start]);
  const waiting = [start];
  while (waiting.length) {
    const asked = waiting.splice(0, AT_ONCE).map((nodeId) => ({
      nodeId,
      referenceTypeId: "HierarchicalReferences",
      includeSubtypes: true,
      browseDirection: ua.BrowseDirection.Forward,
      resultMask: 63,
    }));
    for (const result of await ua.browseAll(session, asked)) {
      if (!result.statusCode.isGood()) throw new Error(`browse: ${result.statusCode.name}`);
      for (const id of result.references.map((each) => each.nodeId.toString())) {
        if (!found.has(id)) waiting.push(id);
        found.add(id);
      }
    }
  }
  return [...found];
}

async function readAll(session, ids) {
  const nodes = {};
  for (let first = 0; first < ids.length; first += AT_ONCE) {
    const asked = ids
      .slice(first, first + AT_ONCE)
      .flatMap((nodeId) => ATTRIBUTES.map((attributeId) => ({ nodeId, attributeId })));
    (await session.read(asked)).forEach(({ statusCode, value }, index) => {
      const { nodeId, attributeId } = asked[index];
      if (statusCode.name !== "BadAttributeIdInvalid") {
        (nodes[nodeId] ??= {})[ua.AttributeIds[attributeId]] = [statusCode.name, ua.DataType[value.dataType]];
      }
    });
  }
  return nodes;
}

run(async (url, folder, start, ...monitored) => {
  const client = makeClient(folder);
  await client.connect(url);
  const session = await client.createSession();
  const nodes = await readAll(session, await crawl(session, start));
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const notified = {};
  for (const nodeId of monitored) {
    const item = ua.ClientMonitoredItem.create(subscription, { nodeId }, { queueSize: 10 }, ua.TimestampsToReturn.Both);
    const data = await new Promise((resolve, reject) => item.once("changed", resolve).once("err", reject));
    notified[nodeId] = [data.statusCode.name, data.value.value];
  }
  await session.close();
  await client.disconnect();
  return { nodes, notified };
});
