// An OpenID Connect provider for the tests, built on the npm package oidc-provider, which .ci/peers
// installs. `node provider.mjs PORT` serves the issuer http://127.0.0.1:PORT.
//
// Tests control it by posting JSON to these paths:
//
//   /control/client   {redirect_uris}              Sets the redirect URIs of both clients.
//   /control/account  {sub?, amr?, acr?, ...}      Sets who signs in next. No sub means a denial.
//   /control/approve  {user_code}                  Completes a device authorization.
//   /control/rotate   {}                           Replaces the signing key.
//   /control/mint     {claims, alg?, foreign_key?} Answers {token}, as a CI service would issue it.
//   /control/tamper   {claims, alg?, foreign_key?} Alters the next ID token in the same way.
//   /control/job      {claims}                     Sets the claims of the tokens from GET /github.
//   /control/outage   {down}                       Makes every other path answer 503.

import { createHmac, createPrivateKey, generateKeyPairSync, randomUUID, sign } from "node:crypto";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { json } from "node:stream/consumers";
import { pathToFileURL } from "node:url";

const peers = createRequire(new URL("../../../target/peers/oidc/", import.meta.url));
const { default: Provider } = await import(pathToFileURL(peers.resolve("oidc-provider")));

const port = Number(process.argv[2]);
if (!port) {
  console.error("usage: node provider.mjs PORT");
  process.exit(2);
}
const issuer = `http://127.0.0.1:${port}`;

let key = newKey();
let account = {};
let job = {};
let tampering = null;
let down = false;
// The library rejects a client that has no redirect URI.
let provider = newProvider([`${issuer}/unset`]);
// Each grant keeps its account, so that a later sign-in does not change what earlier tokens say.
const accountsByGrant = new Map();

function now() {
  return Math.floor(Date.now() / 1000);
}

function newKey() {
  const pair = generateKeyPairSync("rsa", {
    modulusLength: 2048,
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  });
  return { kid: randomUUID(), ...pair };
}

// Signs by hand, because JWT libraries refuse to make some of the bad tokens that tests need.
function jwt(defaults, { claims, alg = "RS256", foreign_key }) {
  const { privateKey, publicKey } = foreign_key ? newKey() : key;
  const entries = Object.entries({ ...defaults, ...claims }).filter(([, value]) => value !== null);
  const input = [{ alg, typ: "JWT", kid: key.kid }, Object.fromEntries(entries)]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
  switch (alg) {
    case "RS256":
      return `${input}.${sign("sha256", Buffer.from(input), privateKey).toString("base64url")}`;
    case "HS256":
      return `${input}.${createHmac("sha256", publicKey).update(input).digest("base64url")}`;
    case "none":
      return `${input}.`;
    default:
      throw new Error(`unknown alg ${alg}`);
  }
}

function mint(options) {
  const iat = now();
  const jti = randomUUID();
  return jwt({ iss: issuer, aud: "sysand", sub: "job", iat, exp: iat + 300, jti }, options);
}

// Makes a view in plain text, because the library's own views load fonts from another host.
function view(text) {
  return (ctx) => {
    ctx.type = "text";
    ctx.body = `${text}\n`;
  };
}

// The library fixes its keys and clients at the start, so a change needs a new instance. Codes and
// tokens survive that, because all instances share one store.
function newProvider(redirectUris) {
  const client = {
    redirect_uris: redirectUris,
    grant_types: ["authorization_code", "urn:ietf:params:oauth:grant-type:device_code"],
  };
  const jwk = createPrivateKey(key.privateKey).export({ format: "jwk" });
  const deviceView = view("Only /control/approve can approve a device.");
  const instance = new Provider(issuer, {
    clients: [
      { ...client, client_id: "kerpin", client_secret: "a secret+/:" },
      { ...client, client_id: "kerpin-public", token_endpoint_auth_method: "none" },
    ],
    jwks: { keys: [{ ...jwk, kid: key.kid, alg: "RS256" }] },
    responseTypes: ["code"],
    pkce: { required: () => true },
    scopes: ["openid"],
    claims: {
      openid: ["sub", "amr", "acr"],
      profile: ["name", "preferred_username"],
      email: ["email", "email_verified"],
      groups: ["groups"],
    },
    // The library drops the acr claim if this list is empty. An account may still use any value.
    acrValues: ["0"],
    findAccount: (_ctx, accountId, token) => ({
      accountId,
      claims: () => accountsByGrant.get(token.grantId),
    }),
    cookies: { keys: ["cookie-secret"] },
    ttl: {
      AccessToken: 3600,
      DeviceCode: 600,
      Grant: 3600,
      IdToken: 3600,
      Interaction: 600,
      Session: 3600,
    },
    renderError: (ctx, out) => view(`${out.error}: ${out.error_description}`)(ctx),
    features: {
      devInteractions: { enabled: false },
      deviceFlow: {
        enabled: true,
        userCodeInputSource: deviceView,
        userCodeConfirmSource: deviceView,
        successSource: deviceView,
      },
      rpInitiatedLogout: {
        logoutSource: view("Signed out."),
        postLogoutSuccessSource: view("Signed out."),
      },
    },
  });
  instance.use(async (ctx, next) => {
    await next();
    if (tampering && ctx.oidc?.route === "token" && ctx.body?.id_token) {
      const options = tampering;
      tampering = null;
      const claims = JSON.parse(Buffer.from(ctx.body.id_token.split(".")[1], "base64url"));
      ctx.body.id_token = jwt(claims, options);
    }
  });
  return { instance, redirectUris, serve: instance.callback() };
}

// Signs in the current account and gives its consent, for the parameters of a request.
async function signIn({ client_id: clientId, scope = "" }) {
  const signedIn = account;
  const { sub: accountId, amr, acr } = signedIn;
  if (!accountId) {
    return { error: "access_denied" };
  }
  const grant = new provider.instance.Grant({ accountId, clientId });
  grant.addOIDCScope(scope);
  const grantId = await grant.save();
  accountsByGrant.set(grantId, signedIn);
  return { login: { accountId, amr, acr }, consent: { grantId } };
}

const controls = {
  async client({ redirect_uris }) {
    const next = newProvider(redirect_uris);
    // The library validates a client on first use, which would be too late for a clear error.
    await next.instance.Client.find("kerpin");
    provider = next;
  },
  account(body) {
    account = body;
  },
  async approve({ user_code }) {
    const code = await provider.instance.DeviceCode.findByUserCode(user_code.replace("-", ""));
    if (!code || code.accountId || code.error) {
      throw new Error(`no pending device authorization has the code ${user_code}`);
    }
    const { error, login, consent } = await signIn(code.params);
    const { scope, nonce } = code.params;
    Object.assign(code, { error, scope, nonce, authTime: now() }, login, consent);
    await code.save();
  },
  rotate() {
    key = newKey();
    provider = newProvider(provider.redirectUris);
  },
  mint(body) {
    return { token: mint(body) };
  },
  tamper(body) {
    // A trial run reports a bad request here instead of at the token endpoint.
    jwt({}, { alg: body.alg });
    tampering = body;
  },
  job(body) {
    job = body.claims;
  },
  outage(body) {
    down = body.down;
  },
};

// The tests' HTTP client cannot decode a chunked body, so this always gives the length.
function reply(response, status, value) {
  const body = Buffer.from(JSON.stringify(value));
  response.writeHead(status, { "Content-Type": "application/json", "Content-Length": body.length });
  response.end(body);
}

async function route(request, response) {
  const { pathname, searchParams } = new URL(request.url, issuer);
  const [, first, name] = pathname.split("/");
  if (first === "control") {
    if (request.method !== "POST" || !Object.hasOwn(controls, name)) {
      return reply(response, 404, { error: "unknown control" });
    }
    return reply(response, 200, (await controls[name](await json(request))) ?? {});
  }
  if (down) {
    return reply(response, 503, { error: "temporarily_unavailable" });
  }
  if (pathname === "/github") {
    if (!/^bearer job-secret$/i.test(request.headers.authorization ?? "")) {
      return reply(response, 401, { error: "wrong bearer token" });
    }
    const audience = searchParams.get("audience");
    const claims = audience === null ? job : { ...job, aud: audience };
    return reply(response, 200, { value: mint({ claims }) });
  }
  const { instance, serve } = provider;
  if (first === "interaction") {
    const { params } = await instance.interactionDetails(request, response);
    return instance.interactionFinished(request, response, await signIn(params));
  }
  if (first === "auth") {
    // Without its session cookie, the browser has to sign in again as the current account.
    const cookies = (request.headers.cookie ?? "").split(/;\s*/);
    request.headers.cookie = cookies.filter((cookie) => !cookie.startsWith("_session")).join("; ");
  }
  return serve(request, response);
}

createServer((request, response) => {
  route(request, response).catch((error) => {
    reply(response, 400, { error: error.error_description ?? error.message });
  });
}).listen(port, "127.0.0.1");
