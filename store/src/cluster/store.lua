-- Every operation on the shared state, each of them atomic. The crate's documentation lists the keys.
-- KEYS[1] is the prefix and its colon, so that an ACL of ~PREFIX:* allows it.
-- ARGV is the operation, the node's name and instance, and the operation's arguments.

local VERSION = 1
local PAGE = 500
local KEY_LOG_LENGTH = 10000
local WEEK = 7 * 24 * 3600 * 1000
local FIRST = 4
local LANES = 16
-- A node that has sent no beat for so long is asked directly: at each beat at first, and later once a second.
local QUIET, LONG_QUIET = 250, 60000

local call, me, instance = redis.call, ARGV[2], tonumber(ARGV[3])

local function key(name, node)
  return KEYS[1] .. name .. (node and ':' .. node or '')
end

local function integer(number)
  return string.format('%.0f', number)
end

local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- A full Redis refuses a script only if its first write needs memory.
local function even_when_full()
  call('DEL', key('nothing'))
end

local function only_with_room()
  call('HSET', key('meta'), 'version', VERSION)
end

local function latest_instance()
  return tonumber(call('GET', key('instance', me))) or 0
end

-- The owner, generation and two aliases of a record.
local function deed(id)
  local generation, a, b, owner = string.match(call('HGET', key('deeds'), id) or '', '^(%d+) (%d+) (%d+) (.+)$')
  return owner, tonumber(generation), a, b
end

local function set_deed(id, generation, a, b)
  call('HSET', key('deeds'), id, table.concat({ integer(generation), a, b, me }, ' '))
  call('HSET', key('aliases'), a, id, b, id)
  call('SADD', key('owned', me), id)
end

local function remove_aliases(id, a, b)
  for _, alias in ipairs({ a, b }) do
    if call('HGET', key('aliases'), alias) == id then call('HDEL', key('aliases'), alias) end
  end
end

local function release(id, node)
  call('SREM', key('owned', node), id)
  call('SREM', key('inbox', node), id)
end

-- The mark outlives the record, so that the node cannot bring back what its successor has forgotten.
local function dispossess(id, node)
  release(id, node)
  call('SADD', key('lost', node), id)
  call('PEXPIRE', key('lost', node), WEEK)
end

-- The record stays in the inbox until this node confirms it, in case the answer goes astray.
local function take(id)
  local owner, generation, a, b = deed(id)
  if owner and owner ~= me then
    dispossess(id, owner)
    set_deed(id, generation + 1, a, b)
    call('SREM', key('lost', me), id)
    call('SADD', key('inbox', me), id)
  end
end

local function entry(id)
  local _, generation = deed(id)
  return { id, generation or 0, call('HGET', key('records'), id) or '' }
end

local function has_deed(id)
  return call('HEXISTS', key('deeds'), id) == 1
end

local function key_changes(seen)
  local log = key('key-log')
  local count = call('LPOS', log, seen)
  if seen == '' and call('LLEN', log) < KEY_LOG_LENGTH then count = call('LLEN', log) end
  if not count then return false end
  local changes = {}
  for i, line in ipairs(count > 0 and call('LRANGE', log, 0, count - 1) or {}) do
    local id = string.match(line, '^%d+')
    changes[i] = { id, call('HGET', key('keys'), id) }
  end
  return changes
end

-- A lane stays with a name for as long as its instance, unless a new node finds no other.
local function lane(wanted)
  local lanes = key('lanes')
  if call('HGET', lanes, wanted) == me then return wanted end
  local best, best_rank = false, 0
  for step = 0, LANES - 1 do
    local index = (wanted + step) % LANES
    local holder = call('HGET', lanes, index)
    local rank = holder == me and 3
      or (not holder or call('EXISTS', key('instance', holder)) == 0) and 2
      or not call('ZSCORE', key('leases'), holder) and 1
      or 0
    if rank > best_rank then best, best_rank = index, rank end
  end
  if best then call('HSET', lanes, best, me) end
  return best
end

local function last_beat(contact)
  local time, card = string.match(contact or '', '^(%d+) (.*)$')
  return tonumber(time), card
end

-- The nodes that miss their beats and have something to keep or to hear, each with its card.
local function silent_nodes()
  local contacts, silent = call('HGETALL', key('contacts')), {}
  for i = 1, #contacts, 2 do
    local node, time, card = contacts[i], last_beat(contacts[i + 1])
    local quiet = now - (time or now)
    if quiet > QUIET then
      if not call('ZSCORE', key('leases'), node) and call('EXISTS', key('lost', node)) == 0 then
        call('HDEL', key('contacts'), node)
      elseif quiet < LONG_QUIET or now % 1000 < 100 or call('ZSCORE', key('leases'), node) then
        table.insert(silent, { node, card })
      end
    end
  end
  return silent
end

-- Operations that a node may do only while no later one has its name.
local fenced = {}
local open = {}

function open.beat(lease, identity, calls, seen_key_change, card, wanted_lane)
  even_when_full()
  local latest = latest_instance()
  if instance ~= 0 and latest > instance and (tonumber(call('ZSCORE', key('leases'), me)) or 0) > now then
    call('SET', key('clash', me), 1, 'PX', lease)
    return redis.error_reply('DISPLACED by a later node')
  end
  if instance == 0 or latest > instance then
    instance = math.max(now, latest + 1)
    call('DEL', key('lost', me))
  end
  if latest ~= instance then call('SUNIONSTORE', key('inbox', me), key('owned', me)) end
  call('SET', key('instance', me), integer(instance), 'PX', WEEK)
  call('HSETNX', key('meta'), 'version', VERSION)
  call('HSETNX', key('meta'), 'identity', identity)
  call('ZADD', key('leases'), integer(now + lease), me)
  call('HSET', key('calls'), me, calls)
  if card == '' then
    call('HDEL', key('contacts'), me)
  else
    call('HSET', key('contacts'), me, integer(now) .. ' ' .. card)
  end

  local elsewhere = {}
  for _, node in ipairs(call('ZRANGEBYSCORE', key('leases'), '(' .. integer(now), '+inf')) do
    if node ~= me then table.insert(elsewhere, call('HGET', key('calls'), node) or '') end
  end
  return {
    instance,
    call('HGET', key('meta'), 'identity'),
    call('SRANDMEMBER', key('lost', me), 10 * PAGE),
    call('SCARD', key('lost', me)),
    call('EXISTS', key('inbox', me)),
    call('ZCOUNT', key('leases'), 0, integer(now)),
    call('EXISTS', key('clash', me)),
    elsewhere,
    call('LINDEX', key('key-log'), 0) or '',
    key_changes(seen_key_change),
    { lane(tonumber(wanted_lane)), silent_nodes() },
  }
end

-- Renews the lease of a node that has answered at this card's address, and returns a page of its losses.
function fenced.vouch(node, card, lease)
  even_when_full()
  if select(2, last_beat(call('HGET', key('contacts'), node))) ~= card then return {} end
  call('ZADD', key('leases'), integer(now + lease), node)
  return call('SRANDMEMBER', key('lost', node), 2 * PAGE)
end

function fenced.confirm(set)
  for i = FIRST + 1, #ARGV do call('SREM', key(set, me), ARGV[i]) end
end

function fenced.inbox()
  local entries = {}
  for i, id in ipairs(call('SRANDMEMBER', key('inbox', me), PAGE)) do entries[i] = entry(id) end
  return entries
end

-- Takes a page of one dead node's records. Within the grace period, only a node that has left counts as dead.
function fenced.adopt(is_grace_over)
  only_with_room()
  local node = call('ZRANGEBYSCORE', key('leases'), 0, is_grace_over == '1' and integer(now) or 0, 'LIMIT', 0, 1)[1]
  if not node or node == me then return 0 end
  for _, id in ipairs(call('SRANDMEMBER', key('owned', node), PAGE)) do
    take(id)
    release(id, node)
  end
  if call('EXISTS', key('owned', node)) == 0 then
    call('ZREM', key('leases'), node)
    call('HDEL', key('calls'), node)
  end
  return 1
end

function fenced.find()
  local entries = {}
  for i = FIRST, #ARGV do
    local id = call('HGET', key('aliases'), ARGV[i])
    table.insert(entries, id and entry(id))
  end
  return entries
end

function fenced.take()
  only_with_room()
  local entries = {}
  for i = FIRST, #ARGV do
    take(ARGV[i])
    table.insert(entries, has_deed(ARGV[i]) and entry(ARGV[i]))
  end
  return entries
end

function fenced.save()
  only_with_room()
  local has_losses = call('EXISTS', key('lost', me)) == 1
  for i = FIRST, #ARGV, 5 do
    local id, generation, a, b, value = ARGV[i], tonumber(ARGV[i + 1]), ARGV[i + 2], ARGV[i + 3], ARGV[i + 4]
    local owner, stored_generation, stored_a, stored_b = deed(id)
    local is_anothers = owner and owner ~= me
    if is_anothers and stored_generation >= generation then
      dispossess(id, me)
    elseif not (has_losses and call('SISMEMBER', key('lost', me), id) == 1) then
      -- Another owner with a lower generation means that Redis has lost a change of hands.
      if is_anothers then dispossess(id, owner) end
      if owner ~= me or stored_generation < generation or stored_a ~= a or stored_b ~= b then
        remove_aliases(id, stored_a, stored_b)
        set_deed(id, math.max(generation, stored_generation or 0), a, b)
      end
      call('HSET', key('records'), id, value)
    end
  end
end

function fenced.forget()
  even_when_full()
  for i = FIRST, #ARGV do
    local id = ARGV[i]
    local owner, _, a, b = deed(id)
    release(id, me)
    if owner == me then
      remove_aliases(id, a, b)
      call('HDEL', key('deeds'), id)
      call('HDEL', key('records'), id)
    end
  end
end

-- A page of the records that this node is thought to hold.
function fenced.scan(cursor)
  local page, ids = call('SSCAN', key('owned', me), cursor, 'COUNT', PAGE), {}
  for _, id in ipairs(page[2]) do
    if call('SISMEMBER', key('inbox', me), id) == 0 then table.insert(ids, id) end
  end
  return { page[1], ids }
end

function fenced.leave()
  even_when_full()
  call('ZADD', key('leases'), 0, me)
  call('HDEL', key('contacts'), me)
end

-- Returns the counter as it was, or nothing if it would pass the integers that Lua holds exactly.
function open.reserve(counter, count, at_least)
  even_when_full()
  local before = tonumber(call('HGET', key('counters'), counter) or 0)
  local after = math.max(before, tonumber(at_least)) + count
  if after >= 2 ^ 53 then return false end
  call('HSET', key('counters'), counter, integer(after))
  return before
end

function open.set_key(id, mark, value)
  local existed = call('HEXISTS', key('keys'), id)
  if value then call('HSET', key('keys'), id, value) else call('HDEL', key('keys'), id) end
  call('LPUSH', key('key-log'), id .. ' ' .. mark)
  call('LTRIM', key('key-log'), 0, KEY_LOG_LENGTH - 1)
  return existed
end

function open.keys(cursor)
  return call('HSCAN', key('keys'), cursor, 'COUNT', PAGE)
end

function open.some_keys()
  return call('HMGET', key('keys'), unpack(ARGV, FIRST))
end

-- An empty value stands for no key.
function open.swap(mark)
  local changed = {}
  for i = FIRST + 1, #ARGV, 3 do
    if (call('HGET', key('keys'), ARGV[i]) or '') == ARGV[i + 1] then
      open.set_key(ARGV[i], mark, ARGV[i + 2] ~= '' and ARGV[i + 2])
    else
      changed[#changed + 1] = ARGV[i]
    end
  end
  return changed
end

function open.reseal()
  for i = FIRST, #ARGV, 3 do
    if call('HGET', key('keys'), ARGV[i]) == ARGV[i + 1] then call('HSET', key('keys'), ARGV[i], ARGV[i + 2]) end
  end
end

local version = tonumber(call('HGET', key('meta'), 'version')) or VERSION
if version > VERSION then return redis.error_reply('NEWER ' .. version) end
local name = ARGV[1]
if fenced[name] and latest_instance() > instance then return redis.error_reply('DISPLACED by a later node') end
return (fenced[name] or open[name])(unpack(ARGV, FIRST, FIRST + 5))
