// What the node-opcua scripts share. Each prints its findings as one line of JSON.
const path = require("path");
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

// The client keeps its certificate in `folder`, and trusts any server.
exports.makeClient = (folder, options = {}) =>
  ua.OPCUAClient.create({
    applicationName: "tagbridge-test",
    endpointMustExist: false,
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new OPCUACertificateManager({
      rootFolder: path.join(folder, "node-pki"),
      automaticallyAcceptUnknownCertificate: true,
    }),
    ...options,
  });

exports.run = (main) =>
  main(...process.argv.slice(2)).then(
    (findings) => process.stdout.write(`\n${JSON.stringify(findings)}\n`, () => process.exit(0)),
    (error) => {
      console.error(error);
      process.exit(1);
    },
  );
