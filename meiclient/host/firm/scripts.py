"""The Lua that the server runs. Each script is one step, and bounds what it sends back."""

# `since` is when this server was first seen with this data. Before then it may have lost writes:
# it has started again, has been emptied, or is a replica that was promoted.
_EPOCH = """
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local run = string.match(redis.call('INFO', 'server'), 'run_id:(%x+)')
local epoch = redis.call('HMGET', KEYS[1], 'run', 'since')
local since = tonumber(epoch[2])
if epoch[1] ~= run or not since or since > now then
  since = now
  redis.call('HSET', KEYS[1], 'run', run, 'since', since)
end
"""

# Keys: the last write's mark, the holds, and then the desk's records.
_STAMP = """
local revisions = {}
for at = 3, #KEYS do
  revisions[at - 2] = string.sub(redis.call('HGET', KEYS[at], 'revision') or '0', 1, 20)
end
local count = redis.call('HLEN', KEYS[2])
local stamp = redis.call('GETRANGE', KEYS[1], 0, 31) .. ' ' .. count
"""

# Arguments: the stamp that is known, the most holds, the largest hold, and the most bytes in all.
READ = (
    _STAMP
    + """
if stamp == ARGV[1] then return {stamp, revisions} end
if count > tonumber(ARGV[2]) then return redis.error_reply('it has too many holds') end
local holds, room = {}, tonumber(ARGV[4])
for _, name in ipairs(redis.call('HKEYS', KEYS[2])) do
  local size = redis.call('HSTRLEN', KEYS[2], name)
  local fits = size <= math.min(tonumber(ARGV[3]), room)
  room = room - (fits and size or 0)
  holds[#holds + 1] = {string.sub(name, 1, 64), fits and redis.call('HGET', KEYS[2], name) or ''}
end
return {stamp, revisions, holds}
"""
)

# Arguments: the stamp that was read and a new mark; for each record its revision, content and
# seconds to live; and then each hold's name and content.
WRITE = (
    _STAMP
    + """
if stamp ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
local at = 3
for key = 3, #KEYS do
  redis.call('HSET', KEYS[key], 'revision', ARGV[at], 'content', ARGV[at + 1])
  if ARGV[at + 2] ~= '0' then redis.call('EXPIRE', KEYS[key], ARGV[at + 2]) end
  at = at + 3
end
for hold = at, #ARGV, 2 do redis.call('HSET', KEYS[2], ARGV[hold], ARGV[hold + 1]) end
return 1
"""
)

# Key: a record of the desk's. Argument: the most bytes.
READ_RECORD = """
if redis.call('EXISTS', KEYS[1]) == 0 then return nil end
local fits = redis.call('HSTRLEN', KEYS[1], 'content') <= tonumber(ARGV[1])
local revision = string.sub(redis.call('HGET', KEYS[1], 'revision') or '', 1, 20)
return {revision, fits and redis.call('HGET', KEYS[1], 'content') or ''}
"""

# Keys: a day's entries, and how much of each host's file they have. Arguments: the file's name,
# the bytes from and to which these lines go, the seconds to live, and the lines.
APPEND_AUDIT = """
local has = tonumber(redis.call('HGET', KEYS[2], ARGV[1])) or 0
if has ~= tonumber(ARGV[2]) or ARGV[2] == ARGV[3] then return has end
for at = 5, #ARGV do redis.call('RPUSH', KEYS[1], ARGV[at]) end
redis.call('HSET', KEYS[2], ARGV[1], ARGV[3])
for at = 1, 2 do redis.call('EXPIRE', KEYS[at], ARGV[4]) end
return tonumber(ARGV[3])
"""

# Key: a day's entries. Arguments: the first, the last, and the longest line.
READ_AUDIT = """
local lines = redis.call('LRANGE', KEYS[1], ARGV[1], ARGV[2])
for at, line in ipairs(lines) do lines[at] = string.sub(line, 1, tonumber(ARGV[3])) end
return lines
"""

# Keys: the epoch, and a cloud's counter. Arguments: the lowest ID that will do, the ID after the
# last, the most and the fewest to take, and the clock's ID at midnight, that time, and its rate.
RESERVE_IDS = (
    _EPOCH
    + """
local floor, stop, most, fewest = ARGV[1] + 0, ARGV[2] + 0, ARGV[3] + 0, ARGV[4] + 0
local function clock(at) return math.floor(ARGV[5] + (at - ARGV[6]) * ARGV[7]) end
local first = math.max(tonumber(redis.call('GET', KEYS[2])) or 0, floor, clock(since))
local after = math.min(first + most, math.max(clock(now), first + fewest), stop)
if first < after then redis.call('SET', KEYS[2], after, 'EX', 259200) end
return {first, after, after - clock(now)}
"""
)

# Keys: the epoch, the leases by process, and the owners by pair. Argument: the request.
# The answer's rows are a pair, what became of it, and a token or a name.
RENEW = (
    _EPOCH
    + """
local WATCH, TAKE, FORCE = 0, 2, 3
local request = cjson.decode(ARGV[1])
local me, rows, leases = request.holder, {}, {}

-- A record that is lost or damaged may have been a live owner's, so it counts as lost writes.
local function start_again()
  since = now
  redis.call('HSET', KEYS[1], 'since', since)
end
local function count() return redis.call('HLEN', KEYS[2]), redis.call('HLEN', KEYS[3]) end
local function note_counts()
  local lease_count, owner_count = count()
  redis.call('HSET', KEYS[1], 'counted', KEYS[3], 'leases', lease_count, 'owners', owner_count)
end
local noted = redis.call('HMGET', KEYS[1], 'counted', 'leases', 'owners')
local lease_count, owner_count = count()
local is_short = lease_count < (tonumber(noted[2]) or 0) or owner_count < (tonumber(noted[3]) or 0)
if noted[1] == KEYS[3] and is_short then start_again() end

local function load(key, field)
  local size = redis.call('HSTRLEN', key, field)
  if size == 0 then return nil end
  local ok, found = pcall(cjson.decode, size <= 65536 and redis.call('HGET', key, field) or '')
  local needed = key == KEYS[2] and 'ends' or 'holder'
  if ok and type(found) == 'table' and found.version == 1 and found[needed] then return found end
  redis.call('HDEL', key, field)
  start_again()
  error(redis.error_reply('a record in ' .. key .. ' was damaged, and has been deleted'))
end
local function save(key, field, value)
  value.version = 1
  redis.call('HSET', key, field, cjson.encode(value))
end
local function lease_of(holder)
  holder = tostring(holder)
  leases[holder] = leases[holder] or load(KEYS[2], holder) or {}
  return leases[holder]
end
local function ends(entry)
  return math.min(tonumber(lease_of(entry.holder).ends) or 0, tonumber(entry.ends) or math.huge)
end
local disturbed = {}
local function disturb(entry) disturbed[tostring(entry.holder)] = lease_of(entry.holder) end
local function say(pair, what, detail) rows[#rows + 1] = {pair, what, detail} end
local function named(name) return string.sub(tostring(name or 'an unknown process'), 1, 200) end
local function is_live(entry)
  local is_awaited = entry.heir and entry.heir ~= me and ends({holder = entry.heir}) > now
  return is_awaited or ends(entry) > now
end
local function say_owner(pair, entry)
  say(pair, is_live(entry) and 'live' or 'ended', named(entry.heir_name or entry.name))
end
local token
local function grant(pair, with, inherited)
  if not with and not token then
    token = math.max((tonumber(redis.call('HGET', KEYS[1], 'token')) or 0) + 1, now)
    redis.call('HSET', KEYS[1], 'token', token)
  end
  local entry = {holder = me, name = request.name, token = with or token, inherited = inherited}
  save(KEYS[3], pair, entry)
  return entry
end

local mine = lease_of(me)
if (tonumber(mine.number) or 0) > request.number then return redis.error_reply('out of date') end
-- While nobody has touched its pairs, a process need not list them.
local stamp = since .. ' ' .. (tonumber(mine.changes) or 0)
local is_known = mine.ends and stamp == request.stamp
if not (is_known or request.held) then return nil end

for _, pair in ipairs(request.releases) do
  local entry = load(KEYS[3], pair)
  if entry and entry.holder == me and entry.heir then
    entry.ends = 0
    save(KEYS[3], pair, entry)
  elseif entry and entry.holder == me then
    redis.call('HDEL', KEYS[3], pair)
  end
end
if request.is_last then
  redis.call('HDEL', KEYS[2], me)
  note_counts()
  return '{"confirmed":false,"granting":false,"rows":[]}'
end
mine = {ends = now + request.length, number = request.number, changes = mine.changes,
        name = request.name, logins = request.logins}
leases[me] = mine
save(KEYS[2], me, mine)

-- After a loss, owners whose leases are current speak first, then the rest, then newcomers.
local is_young = now - since < request.length
local confirmed, granting = true, now - since >= request.length * 1.1
for pair, held in pairs(request.held or {}) do
  local entry = load(KEYS[3], pair)
  local is_outdated = entry and is_young and (tonumber(entry.token) or 0) < held
  if entry and entry.holder ~= me and not is_outdated then
    say_owner(pair, entry)
  elseif is_young and not request.is_current then
    confirmed = false
  elseif entry and entry.holder == me and entry.heir then
    say(pair, 'heir', named(entry.heir_name))
  elseif not (entry and entry.holder == me and request.is_current) then
    if entry and entry.holder ~= me then disturb(entry) end
    -- Others may have come and gone since a lease that is not current.
    say(pair, 'granted', grant(pair, request.is_current and held > 0 and held).token)
  end
end

for pair, want in pairs(granting and request.wants or {}) do
  local entry = load(KEYS[3], pair)
  if entry and entry.heir == me and want ~= FORCE then
    entry.heir = 'nobody' -- its owner may have begun to let go, so it must finish
    save(KEYS[3], pair, entry)
  end
  if not entry and want ~= WATCH then
    entry = grant(pair)
  elseif entry and (entry.holder ~= me or entry.heir) and want >= TAKE then
    if not is_live(entry) or (want == FORCE and ends(entry) <= now) then
      disturb(entry)
      entry = grant(pair, nil, true)
    elseif want == FORCE and not entry.heir then
      disturb(entry)
      entry.ends, entry.heir, entry.heir_name = ends(entry), me, request.name
      save(KEYS[3], pair, entry)
    end
  end
  if entry and entry.holder == me and not entry.heir then
    say(pair, entry.inherited and 'inherited' or 'granted', tonumber(entry.token) or 0)
  elseif entry then
    say_owner(pair, entry)
  end
end

for holder, lease in pairs(disturbed) do
  if lease.ends then
    lease.changes = (tonumber(lease.changes) or 0) + 1
    save(KEYS[2], holder, lease)
  end
end
note_counts()
for at = 2, 3 do redis.call('EXPIRE', KEYS[at], 259200) end
return cjson.encode({confirmed = confirmed, granting = granting, stamp = stamp, rows = rows})
"""
)

# Key: the leases. Arguments: logins. The answer names a live process that has one of them.
FIND_LOGINS = """
local time = redis.call('TIME')
local now, wanted = time[1] * 1000 + time[2] / 1000, {}
for _, login in ipairs(ARGV) do wanted[login] = true end
for _, text in ipairs(redis.call('HVALS', KEYS[1])) do
  local ok, lease = pcall(cjson.decode, text)
  if ok and type(lease) == 'table' and (tonumber(lease.ends) or 0) > now then
    for login in string.gmatch(tostring(lease.logins), '%x+') do
      if wanted[login] then return string.sub(tostring(lease.name), 1, 200) end
    end
  end
end
return nil
"""
