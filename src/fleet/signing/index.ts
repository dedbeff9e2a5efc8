export { loadPublicKey, parsePublicKey, publicKeyText } from "../../config/public-key.js";
export { type Digest, digestOfFile, signArtifact, signedDigest, verifyArtifact } from "./artifact.js";
export { type SignedConfig, signConfig, verifyConfig } from "./config.js";
export { MAX_SIGNATURE_BYTES, SignatureError } from "./envelope.js";
export { generateKeyFiles, loadPrivateKey } from "./keys.js";
