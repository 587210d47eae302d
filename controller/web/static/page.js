// Polls the controller and keeps each part of the page up to date.
import { request } from "./api.js";
import { showHealth } from "./health.js";
import { followHistory } from "./history.js";
import { showNow, showOffline } from "./now.js";
import { showOrders, startOrders } from "./orders.js";
import { showPlan } from "./plan.js";
import { site } from "./text.js";

const POLL_MS = 1000;

let plan = { slots: [] };
let hasControls = false;
let timer;

async function poll() {
  let status = null;
  try {
    if (document.hidden) return;
    status = await request("api/status");
    if (status.plan_time !== plan.time) plan = await request("api/plan");
    if (!hasControls) startOrders(await request("api/site"), poll);
    hasControls = true;
  } catch {
    status = null;
  } finally {
    clearTimeout(timer);
    timer = setTimeout(poll, POLL_MS);
  }
  document.body.classList.toggle("offline", !status);
  if (!status) {
    showOffline();
    return;
  }
  Object.assign(site, { timezone: status.timezone, currency: status.currency });
  for (const part of [showNow, showOrders, showPlan, showHealth, followHistory]) part(status, plan);
}

poll();
