// The RDMA side: the card, and what each switch has on it. Any failure ends the program.
#pragma once

#include <infiniband/verbs.h>
#include <netinet/in.h>

#include "table.h"

enum { TELEMETRY_BYTES = 1 << 20 };

struct card {
    struct ibv_context *context;
    int port, gid, window;
};

// Each switch has a protection domain, so its keys open no other switch's memory.
struct peer {
    struct in_addr address;
    const char *name, *path;
    struct table table;
    struct ibv_pd *domain;
    struct ibv_mr *hosts, *telemetry;
    struct ibv_cq *completions;
    struct ibv_qp *qp;
    uint32_t their_qp, psn, sequence;
};

// With no name it is the first card, and with a negative `gid` its first IPv4 address.
struct card card_open(const char *name, int port, int gid);

void peer_register(struct peer *peer, const struct card *card);

// Replaces any earlier queue pair.
void peer_connect(struct peer *peer, const struct card *card, uint32_t psn);
