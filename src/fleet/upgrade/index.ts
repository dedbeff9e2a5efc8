export { reportFailedStart, UpgradeAgent } from "./agent.js";
export { Install } from "./install.js";
export { isOver, type UpgradeDetails, type UpgradeState } from "./record.js";
export { refuseNpmInstall, UpgradeRefusedError, type UpgradeRequest } from "./request.js";
export { defaultSettings, publishedSettings, settingsFromFlags, settingsIn } from "./settings.js";
export { type UpgradeControl, Upgrades } from "./upgrades.js";
export { watchTrial } from "./watcher.js";
