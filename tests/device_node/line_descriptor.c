/* Preloaded before umockdev, whose handlers cannot give a process a new descriptor.
 * A request for a GPIO line opens the chip again, and is made on that descriptor. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdarg.h>
#include <unistd.h>

int ioctl(int fd, unsigned long request, ...)
{
    int (*next)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
    va_list arguments;
    va_start(arguments, request);
    struct gpio_v2_line_request *line = va_arg(arguments, void *);
    va_end(arguments);
    if ((unsigned)request != GPIO_V2_GET_LINE_IOCTL)
        return next(fd, request, line);

    int own = open("/dev/gpiochip0", O_RDONLY | O_CLOEXEC);
    if (own < 0)
        return -1;
    if (next(own, request, line) < 0) {
        int reason = errno;
        close(own);
        errno = reason;
        return -1;
    }
    line->fd = own;
    return 0;
}
